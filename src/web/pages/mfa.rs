//! The second step of signing in.

use poem::Response;

use super::dev_mail::inbox_link;
use super::navigation::{onward, redirect};
use super::request::PageRequest;
use super::view::{Block, Field, Form, Link, Page, Passkey, Phrase};
use crate::flows::access::AnySession;
use crate::flows::factors::{Factor, Kind};
use crate::flows::{SignedIn, mfa, recovery_codes};
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::state::accounts;
use crate::state::session::State;

pub async fn mfa(request: PageRequest) -> Result<Response> {
    let caller = match AnySession::of(&request.visit).await {
        Ok(caller) if caller.identity.state == State::AwaitingMfa => caller,
        Ok(caller) => return request.go_on(caller.identity.state),
        Err(error) if error.code == Code::NotSignedIn => {
            return Ok(redirect(&request.link("/login")));
        }
        Err(error) => return Err(error),
    };
    if request.text("with") == "recovery" {
        return by_recovery_code(&request, &caller).await;
    }
    let error = match request.action() {
        "text" => match mfa::challenge(&caller, request.input()?).await {
            Ok(sent) => return ask_for_text(&request, &sent.challenge_id.to_string(), None),
            Err(error) => Some(error),
        },
        action => match request
            .submit(async |_, input| mfa::verify(&caller, input).await)
            .await
        {
            Some(Ok(signed_in)) => return request.welcome_back(&signed_in),
            Some(Err(error)) if action == "texted" => {
                return ask_for_text(&request, request.text("challenge_id"), Some(error));
            }
            outcome => outcome.and_then(Result::err),
        },
    };
    request.show(choices(&request, &caller).await?, error)
}

async fn choices(request: &PageRequest, caller: &AnySession) -> Result<Page> {
    if !request.posted {
        request.visit.spend_api_call().await?;
    }
    let factors = mfa::choices(caller).await?;
    let has_app = factors.iter().any(|factor| factor.kind == Kind::Totp);
    let by_app = request.form("mfa", "/mfa", Phrase::Verify);
    let page = Page::new(Phrase::TwoStepVerification)
        .text(if has_app {
            Phrase::EnterAppCode
        } else {
            Phrase::FinishSecondStep
        })
        .form(has_app.then(|| by_app.field(Field::code())));
    let others = factors.iter().filter_map(|factor| button(request, factor));
    let page = others
        .map(|form| if has_app { form.quiet() } else { form })
        .fold(page, Page::form);
    let has_codes = accounts::recovery_codes::count(&caller.visit.app.db, caller.id()).await? > 0;
    let recovery = Link::new(Phrase::UseRecoveryCode, request.link("/mfa?with=recovery"));
    Ok(page
        .form(request.sign_out_form(Phrase::SignOut, request.next.as_ref()))
        .links((has_codes && caller.session.space.is_none()).then_some(recovery)))
}

fn button(request: &PageRequest, factor: &Factor) -> Option<Form> {
    let form = match factor.kind {
        Kind::Totp => return None,
        Kind::Phone => {
            let ending = factor.phone_ending.clone().unwrap_or_default();
            request.form("text", "/mfa", Phrase::TextCodeTo { ending })
        }
        Kind::Passkey => {
            let name = factor.name.clone().unwrap_or_default();
            let form = request.form("passkey", "/mfa", Phrase::UseNamedPasskey { name });
            form.with_passkey(Passkey {
                ceremony: "get",
                options_path: "/api/user/mfa/challenge",
            })
        }
    };
    Some(form.hidden("factor_id", factor.id))
}

fn ask_for_text(request: &PageRequest, challenge: &str, error: Option<Error>) -> Result<Response> {
    let form = request
        .form("texted", "/mfa", Phrase::Verify)
        .hidden("factor_id", request.text("factor_id"))
        .hidden("challenge_id", challenge)
        .field(Field::code());
    let page = Page::new(Phrase::CheckYourPhone)
        .text(Message::CodeSent)
        .form(form)
        .link(Phrase::Back, request.link("/mfa"))
        .links(inbox_link(request));
    request.show(page, error)
}

async fn by_recovery_code(request: &PageRequest, caller: &AnySession) -> Result<Response> {
    let spending = request.submit(async |_, input| recovery_codes::spend(caller, input).await);
    let error = match spending.await {
        Some(Ok(signed_in)) => return ask_for_new_factor(request, &signed_in),
        outcome => outcome.and_then(Result::err),
    };
    let form = request
        .form("recovery", "/mfa?with=recovery", Phrase::UseThisCode)
        .field(Field::text("code", Phrase::RecoveryCode, "off"));
    let page = Page::new(Phrase::UseRecoveryCode)
        .text(Phrase::RecoveryCodeEffect)
        .form(form)
        .link(Phrase::Back, request.link("/mfa"));
    request.show(page, error)
}

fn ask_for_new_factor(request: &PageRequest, signed_in: &SignedIn) -> Result<Response> {
    let (visit, target) = (&request.visit, request.keep(signed_in)?);
    if signed_in.current.session.state() != State::Full {
        return request.done(Message::RecoveryCodeUsed, &target);
    }
    let security = visit.next(Some(&request.page("/account?tab=security")));
    let add = onward(visit, State::Full, security.as_ref());
    let page = Page::new(Phrase::YouAreSignedIn)
        .text(Message::RecoveryCodeUsed)
        .block(Block::Ways(
            vec![Link::new(Phrase::AddSecondStep, add)],
            Vec::new(),
        ))
        .link(Phrase::Later, target);
    request.show(page, None)
}
