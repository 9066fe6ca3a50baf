//! Signing up and in, by password and by mail.

use poem::Response;
use serde_json::{Value, json};

use super::call::{Call, reply, unsupported};
use super::methods;
use crate::flows::confirm::{self, Confirm};
use crate::flows::login::{self, Login};
use crate::flows::mail::{self, MagicLinkRequest, MailAsked, MailRequest, SignupByLink};
use crate::flows::register::{self, Register, Registered, SignupExtras};
use crate::flows::{MailLinks, metadata, update_user};
use crate::shared::clock;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::web::way_back::{ReturnMode, WayBack};

pub async fn sign_up(call: &Call) -> Result<Response> {
    if ["email", "phone", "password"]
        .iter()
        .all(|name| call.text(name).is_none())
    {
        return methods::anonymous(call).await;
    }
    let (visit, way_back) = (call.visit(), call.way_back(Some("signup"))?);
    let links = call.mail_links(&way_back)?;
    let input = Register {
        email: call.email()?,
        password: call.text("password").unwrap_or_default(),
        next: Some(way_back.url()),
        captcha_token: call.captcha_token(),
        extras: SignupExtras {
            metadata: metadata::from_supabase_client(visit, call.metadata())?,
            password_policy: Some(update_user::password_policy(&visit.app.settings)),
            remember: true,
        },
        ..Register::default()
    };
    let registered = call.keep_verifier(&links, register::register(visit, input, &links).await)?;
    if let Some(asked) = &registered.asked_mail {
        call.keep_asked_mail(asked)?;
    }
    match &registered.signed_in {
        Some(signed_in) => call.sign_in_reply(signed_in).await,
        None => Ok(reply(unconfirmed_user(call, &registered))),
    }
}

/// Made here rather than by Auth, so that it is the same whether or not the address was taken.
fn unconfirmed_user(call: &Call, registered: &Registered) -> Value {
    let (app, id, email) = (&call.visit().app, registered.id, registered.email.as_str());
    let now = chrono::DateTime::from_timestamp_millis(clock::now_ms());
    let mut metadata = call.metadata();
    metadata.extend([
        ("sub".to_owned(), json!(id)),
        ("email".to_owned(), json!(email)),
        ("email_verified".to_owned(), json!(false)),
        ("phone_verified".to_owned(), json!(false)),
    ]);
    json!({
        "id": id,
        "aud": app.settings.supabase.jwt_audience,
        "role": "authenticated",
        "email": email,
        "phone": "",
        "confirmation_sent_at": now,
        "app_metadata": { "provider": "email", "providers": ["email"] },
        "user_metadata": metadata,
        "identities": [{
            "identity_id": app.keys.pseudonym(&id.to_string()),
            "id": id,
            "user_id": id,
            "identity_data": metadata,
            "provider": "email",
            "email": email,
            "last_sign_in_at": now,
            "created_at": now,
            "updated_at": now,
        }],
        "created_at": now,
        "updated_at": now,
        "is_anonymous": false,
    })
}

pub async fn password(call: &Call) -> Result<Response> {
    let input = Login {
        email: Some(call.email()?),
        username: None,
        password: call.text("password").unwrap_or_default(),
        remember_me: Some(true),
        transport: None,
        captcha_token: call.captcha_token(),
    };
    let signed_in =
        login::login(call.visit(), input)
            .await
            .map_err(|error| match error.message {
                Message::BadEmail | Message::EnterPassword => Code::InvalidCredentials.into(),
                _ => error,
            })?;
    call.sign_in_reply(&signed_in).await
}

pub async fn otp(call: &Call) -> Result<Response> {
    if let (None, Some(phone)) = (call.text("email"), call.text("phone")) {
        return methods::send_phone_code(call, phone).await;
    }
    let (visit, way_back) = (call.visit(), call.way_back(Some("magiclink"))?);
    let links = call.mail_links(&way_back)?;
    let registers =
        visit.app.settings.drop_in.otp_registers && call.flag("create_user") != Some(false);
    let input = MagicLinkRequest {
        email: call.email()?,
        space: None,
        remember_me: Some(true),
        next: Some(way_back.url()),
        captcha_token: call.captcha_token(),
        data: None,
        signup: SignupByLink {
            is_allowed: Some(registers),
            metadata: metadata::from_supabase_client(visit, call.metadata())?,
        },
    };
    if registers {
        // Counted for known addresses too, or the limit would tell them apart.
        let _used = visit.app.limits.registration(&visit.requester).await?;
    }
    mailed(call, &links, mail::magic_link(visit, input, &links).await)
}

pub async fn recover(call: &Call) -> Result<Response> {
    let way_back = call.way_back(Some("recovery"))?;
    let (links, input) = (call.mail_links(&way_back)?, mail_request(call, &way_back)?);
    mailed(
        call,
        &links,
        mail::forgot_password(call.visit(), input, &links).await,
    )
}

pub async fn resend(call: &Call) -> Result<Response> {
    if call.text("type").as_deref() != Some("signup") {
        return Err(unsupported(
            "resending anything but a signup's confirmation",
        ));
    }
    let mut way_back = call.way_back(Some("signup"))?;
    // Older PKCE clients send no challenge here, and would refuse a fragment.
    if way_back.mode == ReturnMode::Fragment {
        way_back.mode = ReturnMode::Storage;
    }
    let (links, input) = (call.mail_links(&way_back)?, mail_request(call, &way_back)?);
    mailed(
        call,
        &links,
        mail::resend(call.visit(), input, &links).await,
    )
}

pub async fn verify(call: &Call) -> Result<Response> {
    if let Some(phone) = call.text("phone") {
        return methods::verify_phone_code(call, phone).await;
    }
    let input = Confirm {
        token_hash: call.text("token_hash"),
        token: call.text("token"),
        email: call.text("email"),
        kind: call.text("type"),
        remember_me: Some(true),
        ..Confirm::default()
    };
    confirmed(call, input).await
}

pub async fn confirmed(call: &Call, input: Confirm) -> Result<Response> {
    let input = Confirm {
        password_is_optional: true,
        ..input
    };
    match confirm::confirm(call.visit(), input).await? {
        Some(mut signed_in) => {
            // Auth sent it before a rival signup's metadata was removed.
            signed_in.auth_user = None;
            call.sign_in_reply(&signed_in).await
        }
        None => Ok(reply(
            json!({ "code": 200, "msg": Message::OneMoreLink.in_english() }),
        )),
    }
}

fn mail_request(call: &Call, way_back: &WayBack) -> Result<MailRequest> {
    Ok(MailRequest {
        email: call.email()?,
        next: Some(way_back.url()),
        captcha_token: call.captcha_token(),
    })
}

fn mailed(call: &Call, links: &MailLinks, outcome: Result<MailAsked>) -> Result<Response> {
    let asked = call.keep_verifier(links, outcome)?;
    call.keep_asked_mail(&asked.asked_mail)?;
    Ok(reply(json!({})))
}
