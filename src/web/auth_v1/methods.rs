//! Signing in anonymously, by phone, by SAML and with an ID token.

use poem::Response;
use serde_json::json;

use super::account::any_owner;
use super::call::{Call, reply, unsupported};
use crate::flows::access::Proved;
use crate::flows::{anonymous, id_token, phone, sso};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::web::trips;

pub async fn anonymous(call: &Call) -> Result<Response> {
    let input = anonymous::AnonymousSignIn {
        transport: None,
        captcha_token: call.captcha_token(),
        data: Some(call.metadata().into()),
    };
    call.sign_in_reply(&anonymous::sign_in(call.visit(), input).await?)
        .await
}

pub async fn send_phone_code(call: &Call, phone: String) -> Result<Response> {
    let input = phone::PhoneCodeRequest {
        phone,
        channel: call.text("channel"),
        captcha_token: call.captcha_token(),
        data: Some(call.metadata().into()),
        only_if_known: call.flag("create_user") == Some(false),
    };
    phone::send_code(call.visit(), input).await?;
    Ok(reply(json!({})))
}

pub async fn verify_phone_code(call: &Call, phone: String) -> Result<Response> {
    let code = call.text("token").unwrap_or_default();
    match call.text("type").unwrap_or_default().as_str() {
        "sms" => {
            let input = phone::PhoneSignIn {
                phone,
                code,
                remember_me: Some(true),
                transport: None,
            };
            call.sign_in_reply(&phone::sign_in(call.visit(), input).await?)
                .await
        }
        "phone_change" => {
            let input = phone::ConfirmPhone { phone, code };
            call.renewal_reply(&phone::confirm_change(&any_owner(call).await?, input).await?)
                .await
        }
        other => Err(unsupported(&format!(
            "a phone's code of type \"{other:.40}\""
        ))),
    }
}

pub async fn sso(call: &Call) -> Result<Response> {
    // The trip is kept in a cookie, which a reply to a server would lose.
    if call.is_from_server() {
        return Err(Code::NotSupported.because(Message::NeedsBrowser));
    }
    let input = sso::SsoStart {
        email: call.text("domain"),
        provider_id: call.text("provider_id"),
        next: Some(call.way_back(None)?.url()),
        remember_me: Some(true),
        captcha_token: call.captcha_token(),
    };
    Ok(reply(
        json!({ "url": trips::start_sso(&call.jar, input).await? }),
    ))
}

pub async fn id_token(call: &Call) -> Result<Response> {
    let input = id_token::IdTokenSignIn {
        provider: call.text("provider").unwrap_or_default(),
        id_token: call.text("id_token").unwrap_or_default(),
        nonce: call.text("nonce"),
        access_token: call.text("access_token"),
        remember_me: Some(true),
        transport: None,
        takes_any_nonce: true,
    };
    if call.flag("link_identity") == Some(true) {
        let owner = Proved::lately(&any_owner(call).await?).await?;
        return call
            .renewal_reply(&id_token::link(&owner, input).await?)
            .await;
    }
    call.sign_in_reply(&id_token::sign_in(call.visit(), input).await?)
        .await
}
