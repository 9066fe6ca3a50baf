//! `signInWithPasskey`, `registerPasskey` and `passkey.*`.

use poem::Response;
use poem::http::StatusCode;
use serde_json::json;

use super::account::owner;
use super::call::{Call, reply};
use crate::flows::access::Proved;
use crate::flows::passkeys::{self, BeginPasskeySignIn, NewPasskey, PasskeyName, PasskeySignIn};
use crate::shared::error::Result;
use crate::shared::input;

pub async fn begin_sign_in(call: &Call) -> Result<Response> {
    let input = BeginPasskeySignIn {
        captcha_token: call.captcha_token(),
    };
    Ok(reply(json!(
        passkeys::begin_sign_in(call.visit(), input).await?
    )))
}

pub async fn sign_in(call: &Call) -> Result<Response> {
    let input = PasskeySignIn {
        challenge_id: call.text("challenge_id").unwrap_or_default(),
        credential: call.value("credential").clone(),
        remember_me: Some(true),
        transport: None,
    };
    call.sign_in_reply(&passkeys::sign_in(call.visit(), input).await?)
        .await
}

pub async fn begin_adding(call: &Call) -> Result<Response> {
    Ok(reply(json!(
        passkeys::begin_adding(&proved(call).await?).await?
    )))
}

pub async fn add(call: &Call) -> Result<Response> {
    let input = NewPasskey {
        challenge_id: call.text("challenge_id").unwrap_or_default(),
        credential: call.value("credential").clone(),
        name: None,
    };
    Ok(reply(json!(
        passkeys::add(&proved(call).await?, input).await?
    )))
}

pub async fn list(call: &Call) -> Result<Response> {
    Ok(reply(json!(passkeys::list(&owner(call).await?).await?)))
}

pub async fn rename(call: &Call, id: &str) -> Result<Response> {
    let input = PasskeyName {
        name: call.text("friendly_name").unwrap_or_default(),
    };
    Ok(reply(json!(
        passkeys::rename(&owner(call).await?, input::id(id)?, input).await?
    )))
}

pub async fn remove(call: &Call, id: &str) -> Result<Response> {
    passkeys::remove(&proved(call).await?, input::id(id)?).await?;
    Ok(StatusCode::NO_CONTENT.into())
}

async fn proved(call: &Call) -> Result<Proved> {
    Proved::lately(&owner(call).await?).await
}
