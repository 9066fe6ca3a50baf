//! `mfa.*`.

use poem::Response;
use serde_json::json;

use super::account::owner;
use super::call::{Call, reply, unsupported};
use super::tokens::token_holder;
use crate::flows::access::Proved;
use crate::flows::factors::{self, Enrol, EnrolPhone, Kind};
use crate::flows::mfa;
use crate::shared::error::Result;
use crate::shared::input;

pub async fn enrol(call: &Call) -> Result<Response> {
    let owner = Proved::for_drop_in(&owner(call).await?).await?;
    let input = Enrol {
        name: call.text("friendly_name"),
        issuer: call.text("issuer"),
    };
    let factor = match call.text("factor_type").unwrap_or_default().as_str() {
        "totp" => return enrol_app(&owner, input).await,
        "phone" => {
            let phone = call.text("phone").unwrap_or_default();
            factors::enrol_phone(
                &owner,
                EnrolPhone {
                    phone,
                    name: input.name,
                },
            )
            .await?
        }
        "webauthn" => factors::enrol_passkey(&owner, input).await?,
        other => return Err(unsupported(&format!("the factor type \"{other:.40}\""))),
    };
    Ok(reply(json!({
        "id": factor.id,
        "type": auths_name(factor.kind),
        "friendly_name": factor.name,
        "phone": call.text("phone"),
    })))
}

async fn enrol_app(owner: &Proved, input: Enrol) -> Result<Response> {
    let enrolment = factors::enrol(owner, input).await?;
    Ok(reply(json!({
        "id": enrolment.id,
        "type": "totp",
        "friendly_name": enrolment.name,
        "totp": { "qr_code": enrolment.svg, "secret": enrolment.secret, "uri": enrolment.uri },
    })))
}

pub async fn challenge(call: &Call, factor: &str) -> Result<Response> {
    let holder = token_holder(call.visit()).await?;
    let input = mfa::AskChallenge {
        factor_id: input::id(factor)?.to_string(),
        channel: call.text("channel"),
    };
    let challenge = mfa::challenge(&holder, input).await?;
    let mut body = json!({
        "id": challenge.challenge_id,
        "type": auths_name(challenge.kind),
        "expires_at": challenge.expires_at,
    });
    if let Some(webauthn) = challenge.webauthn {
        body["webauthn"] = webauthn;
    }
    Ok(reply(body))
}

pub async fn verify(call: &Call, factor: &str) -> Result<Response> {
    let holder = token_holder(call.visit()).await?;
    let input = mfa::VerifyCode {
        code: call.text("code"),
        factor_id: Some(factor.to_owned()),
        challenge_id: call.text("challenge_id"),
        credential: call.value("webauthn").get("credential_response").cloned(),
        may_repeat: true,
    };
    call.renewal_reply(&mfa::verify(&holder, input).await?)
        .await
}

pub async fn remove(call: &Call, factor: &str) -> Result<Response> {
    let id = input::id(factor)?;
    factors::remove(&Proved::for_drop_in(&owner(call).await?).await?, id).await?;
    Ok(reply(json!({ "id": id })))
}

fn auths_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Totp => "totp",
        Kind::Phone => "phone",
        Kind::Passkey => "webauthn",
    }
}
