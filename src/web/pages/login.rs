//! Signing in and out.

use poem::Response;

use super::dev_mail::inbox_link;
use super::form::{Field, Form};
use super::link::Link;
use super::navigation::{ask_again, redirect, url, with_parameter};
use super::page::{Block, Page, capitalised};
use super::request::PageRequest;
use crate::flows::access::AnySession;
use crate::flows::{self, features};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::looks_like_email;
use crate::state::session::State;
use crate::web::with_cookies;

pub async fn login(mut request: PageRequest) -> Result<Response> {
    if let Some(sent_on) = redirect_if_signed_in(&request).await {
        return sent_on;
    }
    let by_username = request.posted
        && !request.text("email").is_empty()
        && !looks_like_email(request.text("email"));
    if by_username {
        request.rename("email", "username");
    }
    let error = match request.submit(flows::login::login).await {
        Some(Ok(signed_in)) => return request.signed_in(&signed_in),
        outcome => outcome.and_then(Result::err),
    };
    if by_username {
        request.rename("username", "email");
    }

    let auth = &request.visit.app.settings.auth;
    let form = request
        .form("login", "/login", "Sign in")
        .field(Field::text("email", "E-mail or username", "username"))
        .field(Field::password("password", "Password"))
        .field(Field {
            aside: Some(Link::new(
                "Forgot password?",
                request.link("/forgot-password"),
            )),
            ..Field::checkbox("remember_me", "Remember me")
        });
    let unconfirmed = error
        .as_ref()
        .is_some_and(|error| error.code == Code::EmailNotConfirmed);
    let links = [
        (unconfirmed, "Send the confirmation again", "/confirm"),
        (auth.magic_link, "Sign in with a mailed link", "/magic-link"),
        (
            features::offers_registration(&request.visit).await,
            "Create an account",
            "/register",
        ),
    ];
    let page = with_providers(
        &request,
        Page::new("Sign in").when(auth.password_login, |page| page.form(form)),
    )
    .await;
    request.show(
        page.links(
            links
                .into_iter()
                .filter(|link| link.0)
                .map(|(_, label, path)| (label, request.link(path))),
        ),
        error,
    )
}

pub async fn magic_link(request: PageRequest) -> Result<Response> {
    if !request.visit.app.settings.auth.magic_link {
        return Err(Code::NotFound.into());
    }
    let code_page = |intro: &str| {
        let form = request
            .form("code", "/magic-link", "Sign in")
            .hidden("email", request.text("email"))
            .hidden("type", "magiclink");
        let again = request.link(&with_parameter(
            "/magic-link",
            "space",
            request.text("space"),
        ));
        Page::new("Check your mail")
            .text(intro)
            .form(
                form.hidden("space", request.text("space"))
                    .field(Field::code("Six-digit code")),
            )
            .links([("Send another", again)])
            .links(inbox_link(&request))
    };
    if request.posted && request.text("action") == "code" {
        return match request
            .submit(flows::confirm::confirm)
            .await
            .transpose()
            .map(Option::flatten)
        {
            Ok(Some(signed_in)) => request.signed_in(&signed_in),
            outcome => request.show(
                code_page("Follow the link in the mail, or enter its code here."),
                outcome.err(),
            ),
        };
    }
    let error = match request.submit_with_cookies(with_cookies::magic_link).await {
        Some(Ok(message)) => return request.show(code_page(&message.in_english()), None),
        outcome => outcome.and_then(Result::err),
    };
    request.show(ask_for_magic_link(&request), error)
}

pub(super) fn ask_for_magic_link(request: &PageRequest) -> Page {
    let form = request
        .form("magic", "/magic-link", "Send me a link")
        .hidden("space", request.text("space"));
    Page::new("Sign in by mail")
        .text("We will send you a link and a code. Either one signs you in.")
        .form(
            form.field(Field::email("E-mail"))
                .field(Field::checkbox("remember_me", "Remember me")),
        )
        .links([("Sign in another way", request.link("/login"))])
}

pub async fn mfa(request: PageRequest) -> Result<Response> {
    let caller = match AnySession::of(&request.visit).await {
        Ok(caller) if caller.identity.state == State::AwaitingMfa => caller,
        Ok(caller) => return request.go_on(caller.identity.state),
        Err(error) if error.code == Code::NotSignedIn => {
            return Ok(redirect(&request.link("/login")));
        }
        Err(error) => return Err(error),
    };
    let error = match request
        .submit(async |_, input| flows::mfa::verify(&caller, input).await)
        .await
    {
        Some(Ok(signed_in)) => return request.signed_in(&signed_in),
        outcome => outcome.and_then(Result::err),
    };
    let page = Page::new("Two-step verification")
        .text("Enter the code from your authenticator app.")
        .form(
            request
                .form("mfa", "/mfa", "Verify")
                .field(Field::code("Six-digit code")),
        )
        .form(sign_out_form(&request).quiet());
    request.show(page, error)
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
    let page = Page::new("Sign out")
        .text("This ends your session on this device.")
        .form(request.form("logout", "/logout", "Sign out"));
    request.show(
        page.links([(
            "Stay signed in",
            request.visit.app.settings.auth.home.clone(),
        )]),
        error,
    )
}

/// Leads back to the login page, keeping `next`.
pub(super) fn sign_out_form(request: &PageRequest) -> Form {
    Form::new("logout", &request.page("/logout"), "Sign out").hidden("next", request.link("/login"))
}

/// Redirects a visitor who is signed in already.
pub(super) async fn redirect_if_signed_in(request: &PageRequest) -> Option<Result<Response>> {
    if request.posted || !request.text("error").is_empty() {
        return None;
    }
    match request.visit.identity().await.ok()? {
        // A guest of one space may be here for a full session.
        Some(identity) => identity
            .session()?
            .space
            .is_none()
            .then(|| request.go_on(identity.state)),
        None => ask_again(&request.visit, &request.headers, &request.here).map(Ok),
    }
}

/// Adds a button for each provider. While Auth is down there are none.
pub(super) async fn with_providers(request: &PageRequest, page: Page) -> Page {
    let providers = features::providers(&request.visit)
        .await
        .unwrap_or_default();
    let button = |name: &String| {
        let start = url(&format!("/api/auth/oauth/{name}"), request.next.as_ref());
        let with_hint = |url: String, hint| with_parameter(&url, hint, request.text(hint));
        Link::new(
            format!("Continue with {}", provider_name(name)),
            ["login_hint", "prompt"].into_iter().fold(start, with_hint),
        )
    };
    page.when(!providers.is_empty(), |page| {
        page.block(Block::Providers(providers.iter().map(button).collect()))
    })
}

pub(super) fn provider_name(provider: &str) -> String {
    match provider
        .trim_start_matches("custom:")
        .trim_end_matches("_oidc")
    {
        "github" => "GitHub".into(),
        "gitlab" => "GitLab".into(),
        "linkedin" => "LinkedIn".into(),
        "workos" => "WorkOS".into(),
        "vercel_marketplace" => "Vercel".into(),
        "azure" => "Microsoft".into(),
        "email" => "E-mail".into(),
        other => capitalised(other),
    }
}
