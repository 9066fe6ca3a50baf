//! One call from supabase-js, and the replies that several routes share.

use poem::{IntoResponse, Request, Response};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::flows::allowances::AskedMail;
use crate::flows::visit::Visit;
use crate::flows::{MailLinks, SignedIn};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Fields};
use crate::shared::message::Message;
use crate::state::session::handovers;
use crate::state::session::stand_ins::Ticket;
use crate::web::jar::Jar;
use crate::web::way_back::{ReturnMode, WayBack};
use crate::web::{body, client_session, with_cookies};

pub struct Call {
    pub jar: Jar,
    pub query: Fields,
    body: Fields,
}

pub fn reply(json: Value) -> Response {
    poem::web::Json(json).into_response()
}

pub fn unsupported(what: &str) -> Error {
    Code::NotSupported.because(Message::NotInDropIn {
        what: what.to_owned(),
    })
}

fn text<'a>(fields: &'a Fields, name: &str) -> Option<&'a str> {
    fields.get(name)?.as_str().filter(|text| !text.is_empty())
}

impl Call {
    pub fn read(request: &Request) -> Result<Self> {
        let jar = Jar::of(request)?.clone();
        let body = body::read_fields(request, &jar.visit.app.settings.server)?;
        let query = body::read_query(request)?;
        if body.values().chain(query.values()).any(input::holds_nul) {
            return Err(Code::InvalidInput.because(Message::FieldHasNul { field: "A field" }));
        }
        Ok(Self { jar, query, body })
    }

    pub fn visit(&self) -> &Visit {
        &self.jar.visit
    }

    pub fn query(&self, name: &str) -> Option<&str> {
        text(&self.query, name)
    }

    pub fn text(&self, name: &str) -> Option<String> {
        text(&self.body, name).map(str::to_owned)
    }

    /// Null if the body lacks it.
    pub fn value(&self, name: &str) -> &Value {
        self.body.get(name).unwrap_or(&Value::Null)
    }

    pub fn flag(&self, name: &str) -> Option<bool> {
        self.body.get(name)?.as_bool()
    }

    pub fn body<T: DeserializeOwned>(&self) -> Result<T> {
        // The path alone: serde's own message would quote the value, which may be a password.
        serde_path_to_error::deserialize(Value::Object(self.body.clone())).map_err(|error| {
            Code::InvalidInput.because(Message::BodyNotJson {
                reason: format!("{} has the wrong type", error.path()),
            })
        })
    }

    pub fn metadata(&self) -> Map<String, Value> {
        self.body
            .get("data")
            .and_then(Value::as_object)
            .cloned()
            .unwrap_or_default()
    }

    pub fn captcha_token(&self) -> Option<String> {
        Some(
            self.body
                .get("gotrue_meta_security")?
                .get("captcha_token")?
                .as_str()?
                .to_owned(),
        )
    }

    /// For the routes that take a phone number in its place, or nothing.
    pub fn email(&self) -> Result<String> {
        match (self.text("email"), self.text("phone")) {
            (Some(email), _) => Ok(email),
            (None, Some(_)) => Err(unsupported("a phone number in this call")),
            (None, None) => Err(unsupported("this call without an e-mail address")),
        }
    }

    /// To `redirect_to`, as this client expects to arrive.
    pub fn way_back(&self, kind: Option<&str>) -> Result<WayBack> {
        let either = |name| text(&self.body, name).or(self.query(name));
        let is_s256 = either("code_challenge_method")
            .is_some_and(|method| method.eq_ignore_ascii_case("s256"));
        let mode = match either("code_challenge") {
            Some(challenge) if is_s256 && challenge.len() == 43 => {
                ReturnMode::Code(challenge.to_owned())
            }
            Some(_) => return Err(Code::InvalidInput.because(Message::BadChallenge)),
            None => ReturnMode::Fragment,
        };
        Ok(WayBack::new(
            self.visit(),
            self.query("redirect_to")
                .or(text(&self.body, "redirect_to")),
            mode,
            kind,
        ))
    }

    /// With a stock template, Auth sends a PKCE client straight to the app with a code. Any other
    /// client comes by our page, which has the browser's verifier.
    pub fn mail_links(&self, way_back: &WayBack) -> Result<MailLinks> {
        let visit = self.visit();
        let usual = with_cookies::mail_links(visit)?;
        let ReturnMode::Code(challenge) = &way_back.mode else {
            return Ok(usual);
        };
        let origin = if way_back.to.starts_with('/') {
            visit.origin()
        } else {
            ""
        };
        let url = format!("{origin}{}", way_back.to);
        Ok(MailLinks {
            confirm_url: url.clone(),
            reset_url: url,
            verifier: self.verifier_for(challenge, &usual.browser),
            ..usual
        })
    }

    /// The verifier that Auth is shown in place of the client's, which a script can read. It is tied
    /// to the browser too, unless a server, which lacks that secret, may come to exchange the code.
    pub fn verifier_for(&self, challenge: &str, browser: &str) -> String {
        let app = &self.visit().app;
        let has_servers = !app.settings.drop_in.servers.0.is_empty();
        let secret = if has_servers { "" } else { browser };
        app.keys.verifier_for(&format!("{challenge}{secret}"))
    }

    /// A server gets no cookies: if its client kept one, it would pass for a browser.
    pub fn keep_verifier<T>(&self, links: &MailLinks, outcome: Result<T>) -> Result<T> {
        if self.is_from_server() {
            return outcome;
        }
        with_cookies::keep_verifier(&self.jar, links, outcome)
    }

    pub fn keep_asked_mail(&self, asked: &AskedMail) -> Result<()> {
        if self.is_from_server() {
            return Ok(());
        }
        with_cookies::keep_asked_mail(&self.jar, asked)
    }

    pub fn is_from_server(&self) -> bool {
        self.visit().requester.is_app_server
    }

    /// The ticket that a server showed as its token.
    pub fn ticket(&self) -> Result<Option<Ticket>> {
        let stand_in = self.visit().stand_in()?.filter(|_| self.is_from_server());
        Ok(stand_in.and_then(|stand_in| stand_in.ticket))
    }

    /// A browser gets cookies and a placeholder. A server gets a ticket that the gateway will
    /// exchange for them.
    pub async fn sign_in_reply(&self, signed_in: &SignedIn) -> Result<Response> {
        let (visit, session) = (self.visit(), &signed_in.current.session);
        if !self.is_from_server() {
            self.jar.keep_session(signed_in);
            return self.session_reply(signed_in, None).await;
        }
        let ticket = client_session::new_ticket(visit, session);
        handovers::offer(&visit.app.db, ticket.id, session).await?;
        self.session_reply(signed_in, Some(ticket)).await
    }

    /// Like `sign_in_reply`, for the caller's own session under new credentials.
    pub async fn renewal_reply(&self, renewed: &SignedIn) -> Result<Response> {
        let (visit, session) = (self.visit(), &renewed.current.session);
        let Some(shown) = self.ticket()? else {
            self.jar.keep_session(renewed);
            return self.session_reply(renewed, None).await;
        };
        handovers::offer_renewal(&visit.app.db, shown, session).await?;
        self.session_reply(renewed, Some(shown)).await
    }

    async fn session_reply(
        &self,
        signed_in: &SignedIn,
        ticket: Option<Ticket>,
    ) -> Result<Response> {
        let (visit, current) = (self.visit(), &signed_in.current);
        Ok(reply(match &signed_in.auth_user {
            Some(user) => client_session::json(
                &client_session::stand_ins_for(visit, current, ticket)?,
                &user.json,
            ),
            None => client_session::of(visit, current, ticket).await?,
        }))
    }
}
