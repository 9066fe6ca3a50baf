//! Signing in and out.

use poem::Response;

use super::navigation::ask_again;
use super::notice;
use super::providers;
use super::request::PageRequest;
use super::view::{Block, Field, Form, Link, Page, Passkey, Phrase, Words};
use crate::flows::features::{self, Methods};
use crate::flows::{self, allowances, anonymous, passkeys};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::looks_like_email;
use crate::shared::message::Message;
use crate::web::with_cookies;

pub async fn login(mut request: PageRequest) -> Result<Response> {
    if let Some(sent_on) = redirect_if_signed_in(&request).await {
        return sent_on;
    }
    let outcome = match request.action() {
        "passkey" => request.submit(passkeys::sign_in).await,
        "anonymous" => match request.submit(anonymous::sign_in).await {
            Some(Ok(signed_in)) => return request.signed_in(&signed_in),
            outcome => outcome,
        },
        _ => by_password(&mut request).await,
    };
    match outcome {
        Some(Ok(signed_in)) => request.welcome_back(&signed_in),
        outcome => {
            let error = outcome.and_then(Result::err);
            request.show(login_page(&request, error.as_ref()).await, error)
        }
    }
}

async fn by_password(request: &mut PageRequest) -> Option<Result<flows::SignedIn>> {
    let by_username = request.posted
        && !request.text("email").is_empty()
        && !looks_like_email(request.text("email"));
    if by_username {
        request.rename("email", "username");
    }
    let outcome = request.submit(flows::login::login).await;
    if by_username {
        request.rename("username", "email");
    }
    outcome
}

async fn login_page(request: &PageRequest, error: Option<&Error>) -> Page {
    let (visit, auth) = (&request.visit, &request.visit.app.settings.auth);
    let methods = features::methods(visit).await.unwrap_or_default();
    let unconfirmed = error.is_some_and(|error| error.code == Code::EmailNotConfirmed);
    let registers = features::offers_registration(visit).await;
    let links = [
        (unconfirmed, Phrase::SendConfirmationAgain, "/confirm"),
        (auth.magic_link, Phrase::SignInWithLink, "/magic-link"),
        (methods.phone, Phrase::SignInWithPhone, "/phone"),
        (methods.sso, Phrase::SignInWithSso, "/sso"),
        (registers, Phrase::CreateAnAccount, "/register"),
    ];
    let links = links.into_iter().filter(|(is_offered, ..)| *is_offered);
    let by_passkey = methods.passkeys.then(|| {
        let form = request.form("passkey", "/login", Phrase::SignInWithPasskey);
        form.quiet().with_captcha().with_passkey(Passkey {
            ceremony: "get",
            options_path: "/api/auth/passkey/options",
        })
    });
    let anonymously = (methods.anonymous && !is_anonymous(request).await).then(|| {
        let form = request.form("anonymous", "/login", Phrase::ContinueAnonymously);
        form.quiet().with_captcha()
    });
    let forms: Vec<_> = by_passkey.into_iter().chain(anonymously).collect();
    let buttons = providers::buttons(request).await;
    let has_ways = !(forms.is_empty() && buttons.is_empty());
    Page::new(Phrase::SignIn)
        .block(reason(request).await.map(Block::Text))
        .form(
            auth.password_login
                .then(|| password_form(request, &methods)),
        )
        .block(has_ways.then_some(Block::Ways(buttons, forms)))
        .links(links.map(|(_, label, path)| Link::new(label, request.link(path))))
}

fn password_form(request: &PageRequest, methods: &Methods) -> Form {
    let autocomplete = if methods.passkeys {
        "username webauthn"
    } else {
        "username"
    };
    let forgot = Link::new(Phrase::ForgotPassword, request.link("/forgot-password"));
    request
        .form("login", "/login", Phrase::SignIn)
        .field(Field::text("email", Phrase::EmailOrUsername, autocomplete))
        .field(Field::password("password", Phrase::Password))
        .field(Field {
            aside: Some(forgot),
            ..Field::remember_me()
        })
        .with_captcha()
}

/// Why the visitor is here.
async fn reason(request: &PageRequest) -> Option<Words> {
    if is_anonymous(request).await {
        Some(Phrase::AnonymousWillBeLost.into())
    } else if request.text("why") == "ended" {
        Some(Phrase::SessionHasEnded.into())
    } else if request.next.is_some() {
        Some(Message::NotSignedIn.into())
    } else {
        // Not beside news such as "Your account has been deleted".
        let has_news = notice::is_waiting(&request.visit);
        (allowances::is_returning(&request.visit) && !has_news).then(|| Phrase::WelcomeBack.into())
    }
}

pub async fn is_anonymous(request: &PageRequest) -> bool {
    let identity = request.visit.identity().await.ok().flatten();
    identity.is_some_and(|identity| identity.user().is_anonymous)
}

pub async fn logout(request: PageRequest) -> Result<Response> {
    let error: Option<Error> = match request.submit_with_cookies(with_cookies::logout).await {
        Some(Ok(message)) => {
            return request.done(
                message,
                request
                    .next
                    .as_ref()
                    .map_or(&request.page("/login"), |next| next.as_str()),
            );
        }
        outcome => outcome.and_then(Result::err),
    };
    let page = Page::new(Phrase::SignOut)
        .text(Phrase::EndsSessionHere)
        .when(is_anonymous(&request).await, |page| {
            page.text(Phrase::AnonymousCannotReturn)
        })
        .form(request.form("logout", "/logout", Phrase::SignOut))
        .link(Phrase::StaySignedIn, &request.visit.app.settings.auth.home);
    request.show(page, error)
}

/// Redirects a visitor who is signed in already.
pub async fn redirect_if_signed_in(request: &PageRequest) -> Option<Result<Response>> {
    if request.posted || !request.text("error").is_empty() {
        return None;
    }
    match request.visit.identity().await.ok()? {
        // A guest of one space, or an anonymous user, may be here for a full session.
        Some(identity) => (identity.session()?.space.is_none() && !identity.user().is_anonymous)
            .then(|| request.go_on(identity.state)),
        None => ask_again(&request.visit, &request.headers, &request.here).map(Ok),
    }
}
