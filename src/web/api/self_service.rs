//! The signed-in user's own account.

use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;

use super::session::{SessionDetails, SessionReply};
use super::wire::Tag;
use super::wire::{Input, Notice, ProviderUrl, Reply, notice, page_size};
use crate::flows::access::{AnyOwner, Caller, Owner, Proved};
use crate::flows::{api_tokens, credentials, identities, profile};
use crate::shared::message::Message;
use crate::state::accounts::{self, Account, devices, events};
use crate::supabase::Preferences;
use crate::web::jar::Jar;
use crate::web::trips;
use crate::web::with_cookies;

pub struct SelfService;

#[derive(Object)]
struct PasswordChanged {
    /// For people. The wording may change.
    message: String,
    /// A bearer client must keep the new tokens in it: the old ones have stopped working.
    session: Option<SessionDetails>,
}

#[OpenApi(tag = "Tag::User")]
impl SelfService {
    /// Read the profile
    #[oai(
        path = "/api/user/profile",
        method = "get",
        operation_id = "getProfile"
    )]
    async fn profile(&self, caller: Caller) -> Reply<Account> {
        accounts::get(&caller.visit.app.db, caller.identity.user().id)
            .await
            .map(Json)
    }

    /// Change the profile
    #[oai(
        path = "/api/user/profile",
        method = "patch",
        operation_id = "updateProfile"
    )]
    async fn update_profile(
        &self,
        owner: Owner,
        input: Input<profile::ProfileChanges>,
    ) -> Reply<Account> {
        profile::update_profile(&owner, input.0).await.map(Json)
    }

    /// Read the preferences
    #[oai(
        path = "/api/user/preferences",
        method = "get",
        operation_id = "getPreferences"
    )]
    async fn preferences(&self, caller: Caller) -> Reply<Preferences> {
        profile::preferences(&caller, Default::default())
            .await
            .map(Json)
    }

    /// Change the preferences
    #[oai(
        path = "/api/user/preferences",
        method = "patch",
        operation_id = "updatePreferences"
    )]
    async fn update_preferences(
        &self,
        caller: Caller,
        input: Input<profile::PreferenceChanges>,
    ) -> Reply<Preferences> {
        profile::preferences(&caller, input.0).await.map(Json)
    }

    /// Change the password
    ///
    /// Other sessions end, and this one's cookies or tokens are replaced.
    #[oai(
        path = "/api/user/password",
        method = "post",
        operation_id = "changePassword"
    )]
    async fn change_password(
        &self,
        jar: Jar,
        owner: Owner,
        input: Input<credentials::ChangePassword>,
    ) -> Reply<PasswordChanged> {
        let signed_in = credentials::change_password(&owner, input.0).await?;
        let session = SessionReply::deliver(&jar, &signed_in)?.session;
        Ok(Json(PasswordChanged {
            message: Message::PasswordChanged.in_english(),
            session,
        }))
    }

    /// Change the e-mail address
    ///
    /// It takes effect once confirmed by mail.
    #[oai(
        path = "/api/user/email",
        method = "post",
        operation_id = "changeEmail"
    )]
    async fn change_email(
        &self,
        jar: Jar,
        owner: AnyOwner,
        input: Input<credentials::ChangeEmail>,
    ) -> Reply<Notice> {
        notice(with_cookies::change_email(&jar, &owner, input.0).await)
    }

    /// Delete the account, with its rows
    #[oai(path = "/api/user", method = "delete", operation_id = "deleteAccount")]
    async fn delete_account(
        &self,
        jar: Jar,
        owner: AnyOwner,
        input: Input<credentials::DeleteAccount>,
    ) -> Reply<Notice> {
        notice(with_cookies::delete_account(&jar, &owner, input.0).await)
    }

    /// List sessions
    #[oai(
        path = "/api/user/sessions",
        method = "get",
        operation_id = "listSessions"
    )]
    async fn sessions(&self, owner: Owner) -> Reply<Vec<devices::Device>> {
        crate::web::devices::list(&owner).await.map(Json)
    }

    /// End a session
    #[oai(
        path = "/api/user/sessions/:id",
        method = "delete",
        operation_id = "revokeSession"
    )]
    async fn revoke_session(&self, jar: Jar, owner: Owner, id: Path<Uuid>) -> Reply<Notice> {
        notice(with_cookies::revoke_session(&jar, &owner, id.0).await)
    }

    /// List API tokens
    #[oai(path = "/api/user/tokens", method = "get", operation_id = "listTokens")]
    async fn tokens(&self, owner: Owner) -> Reply<Vec<accounts::api_tokens::ApiToken>> {
        accounts::api_tokens::list(&owner.visit.app.db, owner.id())
            .await
            .map(Json)
    }

    /// Make an API token
    #[oai(
        path = "/api/user/tokens",
        method = "post",
        operation_id = "createToken"
    )]
    async fn create_token(
        &self,
        owner: Owner,
        input: Input<api_tokens::CreateToken>,
    ) -> Reply<api_tokens::NewApiToken> {
        api_tokens::create(&Proved::if_required(&owner).await?, input.0)
            .await
            .map(Json)
    }

    /// Give an API token a new secret
    #[oai(
        path = "/api/user/tokens/:id/rotate",
        method = "post",
        operation_id = "rotateToken"
    )]
    async fn rotate_token(&self, owner: Owner, id: Path<Uuid>) -> Reply<api_tokens::NewApiToken> {
        api_tokens::rotate(&Proved::if_required(&owner).await?, id.0)
            .await
            .map(Json)
    }

    /// Revoke an API token
    #[oai(
        path = "/api/user/tokens/:id",
        method = "delete",
        operation_id = "revokeToken"
    )]
    async fn revoke_token(&self, owner: Owner, id: Path<Uuid>) -> Reply<Notice> {
        notice(api_tokens::revoke(&owner, id.0).await)
    }

    /// List linked providers
    #[oai(
        path = "/api/user/identities",
        method = "get",
        operation_id = "listIdentities"
    )]
    async fn identities(&self, owner: Owner) -> Reply<Vec<identities::LinkedProvider>> {
        identities::list(&owner).await.map(Json)
    }

    /// Begin linking a provider
    #[oai(
        path = "/api/user/identities",
        method = "post",
        operation_id = "linkIdentity"
    )]
    async fn link(
        &self,
        jar: Jar,
        owner: AnyOwner,
        input: Input<identities::LinkProvider>,
    ) -> Reply<ProviderUrl> {
        Ok(Json(ProviderUrl {
            url: trips::link(&jar, &Proved::if_required(&owner).await?, input.0).await?,
        }))
    }

    /// Unlink a provider
    #[oai(
        path = "/api/user/identities/:id",
        method = "delete",
        operation_id = "unlinkIdentity"
    )]
    async fn unlink(&self, owner: Owner, id: Path<Uuid>) -> Reply<Notice> {
        notice(identities::unlink(&owner, id.0).await)
    }

    /// Recent security events, newest first
    #[oai(
        path = "/api/user/events",
        method = "get",
        operation_id = "listOwnEvents"
    )]
    async fn events(
        &self,
        owner: Owner,
        /// The id of the last event on the page before.
        before: Query<Option<i64>>,
        /// 1 to 200; 50 by default.
        limit: Query<Option<i64>>,
    ) -> Reply<Vec<events::Recorded>> {
        events::own(
            &owner.visit.app.db,
            owner.id(),
            before.0,
            page_size(limit.0)?,
        )
        .await
        .map(Json)
    }
}
