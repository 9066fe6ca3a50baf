//! Ways in besides passwords, mail and OAuth. Each is offered only where the project enables it.

use poem_openapi::OpenApi;
use poem_openapi::payload::Json;

use super::session::SessionReply;
use super::wire::{Input, Notice, ProviderUrl, Reply, Tag, notice};
use crate::flows::visit::Visit;
use crate::flows::{anonymous, id_token, passkeys, phone, sso};
use crate::supabase::Ceremony;
use crate::web::jar::Jar;
use crate::web::trips;

pub struct Methods;

#[OpenApi(prefix_path = "/api/auth", tag = "Tag::Auth")]
impl Methods {
    /// Sign in anonymously
    #[oai(
        path = "/anonymous",
        method = "post",
        operation_id = "signInAnonymously"
    )]
    async fn anonymous(
        &self,
        jar: Jar,
        input: Input<anonymous::AnonymousSignIn>,
    ) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &anonymous::sign_in(&jar.visit, input.0).await?).map(Json)
    }

    /// Begin signing in with a passkey
    #[oai(
        path = "/passkey/options",
        method = "post",
        operation_id = "beginPasskeySignIn"
    )]
    async fn passkey_options(
        &self,
        visit: Visit,
        input: Input<passkeys::BeginPasskeySignIn>,
    ) -> Reply<Ceremony> {
        passkeys::begin_sign_in(&visit, input.0).await.map(Json)
    }

    /// Sign in with a passkey
    #[oai(path = "/passkey", method = "post", operation_id = "signInWithPasskey")]
    async fn passkey(
        &self,
        jar: Jar,
        input: Input<passkeys::PasskeySignIn>,
    ) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &passkeys::sign_in(&jar.visit, input.0).await?).map(Json)
    }

    /// Text a sign-in code
    ///
    /// The reply is the same whether or not the number has an account.
    #[oai(path = "/phone/code", method = "post", operation_id = "sendPhoneCode")]
    async fn phone_code(
        &self,
        visit: Visit,
        input: Input<phone::PhoneCodeRequest>,
    ) -> Reply<Notice> {
        notice(phone::send_code(&visit, input.0).await)
    }

    /// Sign in with a texted code
    #[oai(path = "/phone", method = "post", operation_id = "signInWithPhone")]
    async fn phone(&self, jar: Jar, input: Input<phone::PhoneSignIn>) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &phone::sign_in(&jar.visit, input.0).await?).map(Json)
    }

    /// Begin single sign-on by SAML
    #[oai(path = "/sso", method = "post", operation_id = "startSso")]
    async fn sso(&self, jar: Jar, input: Input<sso::SsoStart>) -> Reply<ProviderUrl> {
        Ok(Json(ProviderUrl {
            url: trips::start_sso(&jar, input.0).await?,
        }))
    }

    /// Get a nonce for a provider's own button
    #[oai(
        path = "/id-token/nonce",
        method = "post",
        operation_id = "createNonce"
    )]
    async fn nonce(&self, visit: Visit) -> Reply<id_token::Nonce> {
        id_token::nonce(&visit).await.map(Json)
    }

    /// Sign in with an ID token
    #[oai(
        path = "/id-token",
        method = "post",
        operation_id = "signInWithIdToken"
    )]
    async fn id_token(
        &self,
        jar: Jar,
        input: Input<id_token::IdTokenSignIn>,
    ) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &id_token::sign_in(&jar.visit, input.0).await?).map(Json)
    }
}
