//! The two routes that a browser navigates to during OAuth.

use poem::Request;
use poem_openapi::param::{Path, Query};
use poem_openapi::registry::{MetaResponses, Registry};
use poem_openapi::{ApiResponse, OpenApi};

use super::wire::Tag;
use super::wire::{Raw, described};
use crate::flows::oauth::{self, Arrival, Outcome, Return, Start};
use crate::shared::error::{Code, Result};
use crate::shared::input::{given, parse_bool};
use crate::state::session::State;
use crate::web::jar::Jar;
use crate::web::origin::wants_page;
use crate::web::pages;
use crate::web::trips;
use crate::web::way_back::WayBack;

pub struct OAuth;

struct Navigation;

impl ApiResponse for Navigation {
    fn meta() -> MetaResponses {
        let page = described(
            200,
            "For browsers coming from the provider: a page that moves on by itself.",
            &[],
        );
        MetaResponses {
            responses: vec![page, described(303, "Go to `Location`.", &["Location"])],
        }
    }

    fn register(_: &mut Registry) {}
}

#[OpenApi(prefix_path = "/api/auth", tag = "Tag::Auth")]
impl OAuth {
    /// Sign in with a provider
    ///
    /// Send the browser here with a link, not with `fetch`. `login_hint`, `prompt`, `access_type`, `hd`,
    /// `domain_hint`, `kc_idp_hint`, `ui_locales` and WorkOS's parameters are passed on to the provider.
    #[oai(path = "/oauth/:provider", method = "get", operation_id = "startOAuth")]
    async fn start(
        &self,
        jar: Jar,
        request: &Request,
        /// Such as `google` or `github`.
        provider: Path<String>,
        /// Where to land afterwards: one of our paths, or a URL on an allowed origin.
        next: Query<Option<String>>,
        /// `true` lets the session idle for 30 days instead of 7.
        remember_me: Query<Option<String>>,
    ) -> Result<Raw<Navigation>> {
        let query =
            url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        let hints = query
            .into_owned()
            .filter(|(name, _)| oauth::HINTS.contains(&name.as_str()));
        let start = Start {
            parameters: hints.collect(),
            next: next.0.clone(),
            remember_me: given(&remember_me).and_then(parse_bool),
        };
        match trips::start(&jar, &provider, start).await {
            Ok(url) => Ok(pages::redirect(&url).into()),
            Err(error) if wants_page(request.headers()) => {
                tracing::warn!(cause = ?error.to_string(), "OAuth could not start");
                Ok(pages::redirect(&pages::url(
                    &pages::own_page(&jar.visit, "/login?error=oauth_failed"),
                    jar.visit.next(given(&next)).as_ref(),
                ))
                .into())
            }
            Err(error) => Err(error),
        }
    }

    /// Where the provider sends the browser back
    ///
    /// A failure goes to `/auth/login?error=oauth_failed`.
    #[oai(path = "/callback", method = "get", operation_id = "finishOAuth")]
    async fn callback(
        &self,
        jar: Jar,
        request: &Request,
        code: Query<Option<String>>,
        error_description: Query<Option<String>>,
    ) -> Result<Raw<Navigation>> {
        let arrival = Arrival {
            code: given(&code),
            error_description: given(&error_description),
        };
        let Return {
            next,
            was_linking,
            outcome,
            ..
        } = trips::finish(&jar, arrival).await?;
        let state = outcome.map(|outcome| match outcome {
            Outcome::SignedIn(signed_in) => {
                jar.keep_session(&signed_in);
                signed_in.current.session.state()
            }
            Outcome::Linked => State::Full,
        });
        if let Err(error) = &state
            && error.code == Code::Forbidden
        {
            // The project's hook gave a reason, which the login page will show.
            pages::leave_notice(&jar, error.message.clone())?;
        }
        let target = match state
            .inspect_err(|error| tracing::warn!(cause = ?error.to_string(), "OAuth failed"))
        {
            Err(_) if let Some(way_back) = WayBack::within(&jar.visit, next.as_ref()) => {
                way_back.after_failure()
            }
            Ok(_) if was_linking && next.is_none() => pages::own_page(&jar.visit, "/account"),
            Ok(state) => {
                let target = pages::onward(&jar.visit, state, next.as_ref());
                WayBack::permit(&jar, &target)?;
                target
            }
            Err(_) if was_linking => pages::own_page(&jar.visit, "/account?error=oauth_failed"),
            Err(_) => pages::url(
                &pages::own_page(&jar.visit, "/login?error=oauth_failed"),
                next.as_ref(),
            ),
        };
        // A redirect would still count as coming from the provider's site, and Strict cookies would stay behind.
        Ok(if wants_page(request.headers()) {
            pages::move_on(&jar.visit, &target)
        } else {
            pages::redirect(&target)
        }
        .into())
    }
}
