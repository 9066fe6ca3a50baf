//! Administration.

use poem_openapi::OpenApi;
use poem_openapi::param::{Path, Query};
use poem_openapi::payload::Json;
use uuid::Uuid;

use super::wire::Tag;
use super::wire::{Input, Notice, Reply, notice, page_size};
use crate::flows::access::{Admin, Proved};
use crate::flows::factors::Factor;
use crate::flows::{admin, admin_users, spaces};
use crate::shared::error::Error;
use crate::shared::input::{self, given};
use crate::shared::message::Message;
use crate::state::accounts::spaces::{Member, Space};
use crate::state::accounts::{self, Account, directory, events};
use crate::web::with_cookies::{confirm_url, reset_url};

pub struct Administration;

#[OpenApi(prefix_path = "/api/admin", tag = "Tag::Admin")]
impl Administration {
    /// Search and page through users
    #[oai(path = "/users", method = "get", operation_id = "listUsers")]
    async fn users(
        &self,
        admin: Admin,
        /// A whole address, phone number or id finds its owner alone. Otherwise each word must begin a word of the address, username or name.
        q: Query<Option<String>>,
        /// `administrators`, `unconfirmed`, `deactivated` or `anonymous`.
        filter: Query<Option<String>>,
        /// The `next` of the page before.
        after: Query<Option<String>>,
        /// 1 to 200; 50 by default.
        limit: Query<Option<i64>>,
    ) -> Reply<directory::UserPage> {
        directory::page(
            &admin.visit.app.db,
            given(&q).unwrap_or_default(),
            given(&filter),
            given(&after),
            page_size(limit.0)?,
        )
        .await
        .map(Json)
    }

    /// Count users
    #[oai(path = "/users/counts", method = "get", operation_id = "countUsers")]
    async fn counts(&self, admin: Admin) -> Reply<directory::UserCounts> {
        directory::counts(&admin.visit.app.db).await.map(Json)
    }

    /// Invite someone by mail, or create them with a password
    #[oai(path = "/users", method = "post", operation_id = "inviteUser")]
    async fn invite(&self, admin: Admin, input: Input<admin_users::NewAccount>) -> Reply<Account> {
        admin_users::add(&admin, input.0, &confirm_url(&admin.visit))
            .await
            .map(Json)
    }

    /// Read a user
    #[oai(path = "/users/:id", method = "get", operation_id = "getUser")]
    async fn user(&self, admin: Admin, id: Path<Uuid>) -> Reply<Account> {
        accounts::get(&admin.visit.app.db, id.0).await.map(Json)
    }

    /// Edit a user's profile or roles, or deactivate them
    #[oai(path = "/users/:id", method = "patch", operation_id = "updateUser")]
    async fn update(
        &self,
        admin: Admin,
        id: Path<Uuid>,
        input: Input<admin::UserChanges>,
    ) -> Reply<Account> {
        admin::update(&admin, id.0, input.0, Proved::if_required(&admin).await)
            .await
            .map(Json)
    }

    /// Delete a user, with their rows
    #[oai(path = "/users/:id", method = "delete", operation_id = "deleteUser")]
    async fn delete(&self, admin: Admin, id: Path<Uuid>) -> Reply<Notice> {
        Proved::if_required(&admin).await?;
        notice(admin::delete(&admin, id.0).await)
    }

    /// Confirm a user's address
    #[oai(
        path = "/users/:id/confirm",
        method = "post",
        operation_id = "confirmUser"
    )]
    async fn confirm(&self, admin: Admin, id: Path<Uuid>) -> Reply<Account> {
        admin_users::confirm(&admin, id.0).await.map(Json)
    }

    /// Change a user's address
    ///
    /// The new one counts as confirmed.
    #[oai(
        path = "/users/:id/email",
        method = "put",
        operation_id = "setUserEmail"
    )]
    async fn set_email(
        &self,
        admin: Admin,
        id: Path<Uuid>,
        input: Input<admin_users::NewEmail>,
    ) -> Reply<Account> {
        admin_users::change_email(&admin, id.0, input.0)
            .await
            .map(Json)
    }

    /// List a user's second factors
    #[oai(
        path = "/users/:id/factors",
        method = "get",
        operation_id = "listUserFactors"
    )]
    async fn factors(&self, admin: Admin, id: Path<Uuid>) -> Reply<Vec<Factor>> {
        admin_users::factors(&admin, id.0).await.map(Json)
    }

    /// Remove a user's lost factor, and end their sessions
    #[oai(
        path = "/users/:id/factors/:factor",
        method = "delete",
        operation_id = "removeUserFactor"
    )]
    async fn remove_factor(
        &self,
        admin: Admin,
        id: Path<Uuid>,
        factor: Path<Uuid>,
    ) -> Reply<Notice> {
        notice(admin_users::remove_factor(&admin, id.0, factor.0).await)
    }

    /// Grant a role
    #[oai(
        path = "/users/:id/roles/:role",
        method = "put",
        operation_id = "grantRole"
    )]
    async fn grant(&self, admin: Admin, id: Path<Uuid>, role: Path<String>) -> Reply<Account> {
        admin::set_role(&admin, id.0, &role, true).await.map(Json)
    }

    /// Remove a role
    #[oai(
        path = "/users/:id/roles/:role",
        method = "delete",
        operation_id = "removeRole"
    )]
    async fn remove_role(
        &self,
        admin: Admin,
        id: Path<Uuid>,
        role: Path<String>,
    ) -> Reply<Account> {
        admin::set_role(&admin, id.0, &role, false).await.map(Json)
    }

    /// Send a user a reset link
    #[oai(
        path = "/users/:id/reset-password",
        method = "post",
        operation_id = "sendReset"
    )]
    async fn send_reset(&self, admin: Admin, id: Path<Uuid>) -> Reply<Notice> {
        notice(admin::send_reset(&admin, id.0, &reset_url(&admin.visit)).await)
    }

    /// End a user's sessions
    #[oai(
        path = "/users/:id/sessions",
        method = "delete",
        operation_id = "endUserSessions"
    )]
    async fn end_sessions(&self, admin: Admin, id: Path<Uuid>) -> Reply<Notice> {
        notice(admin::end_sessions(&admin, id.0).await)
    }

    /// Read the audit trail, newest first
    #[oai(path = "/events", method = "get", operation_id = "listEvents")]
    async fn events(
        &self,
        admin: Admin,
        user_id: Query<Option<Uuid>>,
        /// The administrator who acted.
        actor_id: Query<Option<Uuid>>,
        kind: Query<Option<String>>,
        /// The id of the last event on the page before.
        before: Query<Option<i64>>,
        /// 1 to 200; 50 by default.
        limit: Query<Option<i64>>,
    ) -> Reply<Vec<events::Recorded>> {
        let kind = given(&kind)
            .map(|kind| input::role(kind).map_err(|_| Error::field("kind", Message::BadEventKind)))
            .transpose()?;
        events::list(
            &admin.visit.app.db,
            &events::Filter {
                user: user_id.0,
                actor: actor_id.0,
                kind: kind.as_deref(),
            },
            before.0,
            page_size(limit.0)?,
        )
        .await
        .map(Json)
    }

    /// List spaces
    #[oai(path = "/spaces", method = "get", operation_id = "listSpaces")]
    async fn spaces(&self, admin: Admin) -> Reply<Vec<Space>> {
        accounts::spaces::list(&admin.visit.app.db).await.map(Json)
    }

    /// Make a space
    #[oai(path = "/spaces", method = "post", operation_id = "createSpace")]
    async fn create_space(&self, admin: Admin, input: Input<spaces::CreateSpace>) -> Reply<Space> {
        spaces::create(&admin, input.0).await.map(Json)
    }

    /// Delete a space
    #[oai(
        path = "/spaces/:slug",
        method = "delete",
        operation_id = "deleteSpace"
    )]
    async fn delete_space(&self, admin: Admin, slug: Path<String>) -> Reply<Notice> {
        notice(spaces::delete(&admin, &slug).await)
    }

    /// List a space's members
    #[oai(
        path = "/spaces/:slug/members",
        method = "get",
        operation_id = "listMembers"
    )]
    async fn members(&self, admin: Admin, slug: Path<String>) -> Reply<Vec<Member>> {
        spaces::members(&admin, &slug).await.map(Json)
    }

    /// Add a member
    #[oai(
        path = "/spaces/:slug/members",
        method = "post",
        operation_id = "addMember"
    )]
    async fn add_member(
        &self,
        admin: Admin,
        slug: Path<String>,
        input: Input<admin::EmailInput>,
    ) -> Reply<Member> {
        spaces::set_member(&admin, &slug, &input.0.email, true)
            .await
            .map(Json)
    }

    /// Withdraw a member
    #[oai(
        path = "/spaces/:slug/members/:email",
        method = "delete",
        operation_id = "withdrawMember"
    )]
    async fn withdraw_member(
        &self,
        admin: Admin,
        slug: Path<String>,
        email: Path<String>,
    ) -> Reply<Member> {
        spaces::set_member(&admin, &slug, &email, false)
            .await
            .map(Json)
    }
}
