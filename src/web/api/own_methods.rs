//! The signed-in user's passkeys and phone, and proving who they are again.

use poem_openapi::OpenApi;
use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use uuid::Uuid;

use super::session::SessionReply;
use super::wire::{Input, Notice, Reply, Tag, notice};
use crate::flows::access::{AnyOwner, Owner, Proved};
use crate::flows::{id_token, passkeys, phone, reauthenticate};
use crate::supabase::{Ceremony, Passkey};
use crate::web::jar::Jar;

pub struct OwnMethods;

#[OpenApi(prefix_path = "/api/user", tag = "Tag::User")]
impl OwnMethods {
    /// Prove again who you are
    ///
    /// After a 403 `recent_sign_in_required`, call this and repeat the request.
    #[oai(
        path = "/reauthenticate",
        method = "post",
        operation_id = "reauthenticate"
    )]
    async fn reauthenticate(
        &self,
        owner: Owner,
        input: Input<reauthenticate::Reauthenticate>,
    ) -> Reply<Notice> {
        notice(reauthenticate::reauthenticate(&owner, input.0).await)
    }

    /// Send a code to reauthenticate with
    #[oai(
        path = "/reauthenticate/code",
        method = "post",
        operation_id = "sendReauthenticationCode"
    )]
    async fn send_code(&self, owner: Owner) -> Reply<Notice> {
        notice(reauthenticate::send_code(&owner).await)
    }

    /// List passkeys
    #[oai(path = "/passkeys", method = "get", operation_id = "listPasskeys")]
    async fn passkeys(&self, owner: Owner) -> Reply<Vec<Passkey>> {
        passkeys::list(&owner).await.map(Json)
    }

    /// Begin adding a passkey
    #[oai(
        path = "/passkeys/options",
        method = "post",
        operation_id = "beginAddingPasskey"
    )]
    async fn passkey_options(&self, owner: Proved) -> Reply<Ceremony> {
        passkeys::begin_adding(&owner).await.map(Json)
    }

    /// Add a passkey
    #[oai(path = "/passkeys", method = "post", operation_id = "addPasskey")]
    async fn add_passkey(
        &self,
        owner: Proved,
        input: Input<passkeys::NewPasskey>,
    ) -> Reply<Passkey> {
        passkeys::add(&owner, input.0).await.map(Json)
    }

    /// Rename a passkey
    #[oai(
        path = "/passkeys/:id",
        method = "patch",
        operation_id = "renamePasskey"
    )]
    async fn rename_passkey(
        &self,
        owner: Owner,
        id: Path<Uuid>,
        input: Input<passkeys::PasskeyName>,
    ) -> Reply<Passkey> {
        passkeys::rename(&owner, id.0, input.0).await.map(Json)
    }

    /// Remove a passkey
    #[oai(
        path = "/passkeys/:id",
        method = "delete",
        operation_id = "removePasskey"
    )]
    async fn remove_passkey(&self, owner: Proved, id: Path<Uuid>) -> Reply<Notice> {
        notice(passkeys::remove(&owner, id.0).await)
    }

    /// Change the phone number
    ///
    /// It takes effect once confirmed, and makes an anonymous user a full one.
    #[oai(path = "/phone", method = "post", operation_id = "changePhone")]
    async fn change_phone(&self, owner: AnyOwner, input: Input<phone::NewPhone>) -> Reply<Notice> {
        notice(phone::change(&Proved::always(&owner).await?, input.0).await)
    }

    /// Confirm a new phone number
    #[oai(
        path = "/phone/confirm",
        method = "post",
        operation_id = "confirmPhone"
    )]
    async fn confirm_phone(
        &self,
        jar: Jar,
        owner: AnyOwner,
        input: Input<phone::ConfirmPhone>,
    ) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &phone::confirm_change(&owner, input.0).await?).map(Json)
    }

    /// Link a provider by its ID token
    ///
    /// It makes an anonymous user a full one.
    #[oai(
        path = "/identities/id-token",
        method = "post",
        operation_id = "linkIdToken"
    )]
    async fn link_id_token(
        &self,
        jar: Jar,
        owner: AnyOwner,
        input: Input<id_token::IdTokenSignIn>,
    ) -> Reply<SessionReply> {
        let owner = Proved::always(&owner).await?;
        SessionReply::deliver(&jar, &id_token::link(&owner, input.0).await?).map(Json)
    }
}
