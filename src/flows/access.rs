//! Permission, as types. A flow that takes one of these cannot be reached without it.

use std::ops::Deref;
use std::sync::Arc;

use uuid::Uuid;

use super::requirement::require_full;
use crate::flows::visit::Visit;
use crate::postgres::IS_USABLE;
use crate::postgres::sql;
use crate::postgres::{Sql, Transaction};
use crate::shared::clock;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::roles::{self, ADMIN};
use crate::state::accounts::{self, devices};
use crate::state::session::{Identity, Session};

/// A user who is fully signed in, by session or by API token.
pub struct Caller {
    pub visit: Visit,
    pub identity: Identity,
}

/// A session in any state, even one that awaits a code or a password.
#[derive(Clone)]
pub struct AnySession {
    pub visit: Visit,
    pub identity: Identity,
    pub session: Arc<Session>,
}

/// A full session that is bound to no space. Only this may manage the account.
#[derive(Clone)]
pub struct Owner(AnySession);

/// An owner who may be anonymous. See `Owner::even_if_anonymous`.
pub struct AnyOwner(Owner);

/// An owner who has signed in, or given their password or a code, not long ago.
pub struct Proved(Owner);

pub struct Admin(Owner);

fn require_admin(roles: &[String]) -> Result<()> {
    if roles.iter().any(|role| role == ADMIN) {
        Ok(())
    } else {
        Err(Code::Forbidden.because(Message::AdministratorsOnly))
    }
}

async fn signed_in(visit: &Visit) -> Result<Identity> {
    Ok(visit.identity().await?.ok_or(Code::NotSignedIn)?.clone())
}

impl Caller {
    pub async fn of(visit: &Visit) -> Result<Self> {
        let identity = signed_in(visit).await?;
        require_full(&identity, visit.is_safe)?;
        Ok(Self {
            visit: visit.clone(),
            identity,
        })
    }
}

impl AnySession {
    pub async fn of(visit: &Visit) -> Result<Self> {
        let identity = signed_in(visit).await?;
        let session = identity
            .session()
            .ok_or_else(|| Code::Forbidden.because(Message::TokenCannotManageAccount))?
            .clone();
        Ok(Self {
            visit: visit.clone(),
            identity,
            session,
        })
    }

    pub fn id(&self) -> Uuid {
        self.session.user.id
    }
}

impl Owner {
    pub async fn of(visit: &Visit) -> Result<Self> {
        let owner = Self::even_if_anonymous(visit).await?;
        if owner.is_anonymous() {
            return Err(Code::AccountRequired.into());
        }
        Ok(owner)
    }

    /// For what makes an anonymous user a full one, or removes them.
    pub async fn even_if_anonymous(visit: &Visit) -> Result<Self> {
        let caller = AnySession::of(visit).await?;
        require_full(&caller.identity, visit.is_safe)?;
        if caller.session.space.is_some() {
            return Err(Code::Forbidden.because(Message::SpaceSessionCannotManageAccount));
        }
        Ok(Self(caller))
    }

    pub fn is_anonymous(&self) -> bool {
        self.session.user.is_anonymous
    }

    /// Whether the user signed in within this time, or has proved themselves again within it.
    pub async fn is_recent(&self, seconds: u32) -> Result<bool> {
        let age = (clock::now() - self.session.created_at).max(0);
        Ok(age < i64::from(seconds) || self.has_reauthenticated().await?)
    }

    pub async fn has_reauthenticated(&self) -> Result<bool> {
        let app = &self.visit.app;
        devices::was_proved_within(
            &app.db,
            self.session.id,
            app.settings.auth.recent_sign_in_seconds,
        )
        .await
    }

    /// Single sign-on users have no other way in, which would outlast their account at the company.
    pub async fn refuse_if_sso(&self) -> Result<()> {
        if accounts::get(&self.visit.app.db, self.id()).await?.is_sso {
            return Err(Code::Forbidden.because(Message::ManagedBySso));
        }
        Ok(())
    }

    pub fn is_admin(&self) -> bool {
        self.session.user.roles.iter().any(|role| role == ADMIN)
    }

    /// Begins a transaction during which this session cannot end. Every lasting write needs one, since
    /// the proof came from a cache at the start of the request and may be out of date.
    pub async fn begin_write(&self) -> Result<Transaction> {
        let transaction = self.visit.app.db.begin().await?;
        self.hold_session(&transaction).await?;
        Ok(transaction)
    }

    /// The same, for a write that may take a role away. Every such write locks the roles first.
    pub async fn begin_write_to_roles(&self) -> Result<(Transaction, Vec<String>)> {
        let transaction = self.visit.app.db.begin().await?;
        roles::lock(&transaction).await?;
        let own_roles = self.hold_session(&transaction).await?;
        Ok((transaction, own_roles))
    }

    /// Checks the session in Postgres. It is called just before a write at Auth, where no transaction
    /// of ours can help.
    pub async fn recheck(&self) -> Result<()> {
        self.hold_session(&self.visit.app.db).await.map(drop)
    }

    /// Locks the session's row if it is still a full session's, and returns the user's roles.
    async fn hold_session(&self, db: &impl Sql) -> Result<Vec<String>> {
        let sql = format!(sql!("auth/hold_session"), is_usable = IS_USABLE);
        db.optional(&sql, &[&self.session.id, &self.session.generation])
            .await?
            .ok_or(Code::NotSignedIn.into())
    }
}

impl AnyOwner {
    pub async fn of(visit: &Visit) -> Result<Self> {
        Owner::even_if_anonymous(visit).await.map(Self)
    }
}

impl Proved {
    pub async fn of(visit: &Visit) -> Result<Self> {
        Self::always(&Owner::of(visit).await?).await
    }

    pub async fn always(owner: &Owner) -> Result<Self> {
        Self::within(owner, owner.visit.app.settings.auth.recent_sign_in_seconds).await
    }

    /// For the routes that took any owner in version 0.1.
    pub async fn if_required(owner: &Owner) -> Result<Self> {
        if owner.visit.app.settings.auth.reauthenticate {
            Self::always(owner).await
        } else {
            Ok(Self(owner.clone()))
        }
    }

    /// `if_required`, within the time of `lately`.
    pub async fn for_drop_in(owner: &Owner) -> Result<Self> {
        if owner.visit.app.settings.auth.reauthenticate {
            Self::lately(owner).await
        } else {
            Ok(Self(owner.clone()))
        }
    }

    /// An unchanged app has no screen for reauthentication, and so gets a longer time.
    pub async fn lately(owner: &Owner) -> Result<Self> {
        let settings = &owner.visit.app.settings;
        let seconds = settings.drop_in.recent_sign_in_seconds;
        Self::within(owner, seconds.max(settings.auth.recent_sign_in_seconds)).await
    }

    /// An anonymous user has nothing but the session to prove themselves with.
    async fn within(owner: &Owner, seconds: u32) -> Result<Self> {
        if owner.is_anonymous() || owner.is_recent(seconds).await? {
            Ok(Self(owner.clone()))
        } else {
            Err(Code::RecentSignInRequired.into())
        }
    }
}

impl Admin {
    pub async fn of(visit: &Visit) -> Result<Self> {
        let owner = Owner::of(visit).await?;
        require_admin(&owner.session.user.roles)?;
        Ok(Self(owner))
    }

    /// A transaction that commits before this session can end, or its user lose the role.
    pub async fn begin_write(&self) -> Result<Transaction> {
        let (transaction, own_roles) = self.begin_write_to_roles().await?;
        require_admin(&own_roles)?;
        Ok(transaction)
    }

    pub async fn recheck(&self) -> Result<()> {
        require_admin(&self.hold_session(&self.visit.app.db).await?)
    }

    /// Records an administrative act, and makes it take effect on this replica.
    pub async fn record_change(&self, event: Event) {
        self.visit.app.sessions.changed().await;
        self.visit.record(event.by(self.id())).await;
    }
}

impl Deref for Owner {
    type Target = AnySession;

    fn deref(&self) -> &AnySession {
        &self.0
    }
}

impl Deref for AnyOwner {
    type Target = Owner;

    fn deref(&self) -> &Owner {
        &self.0
    }
}

impl Deref for Proved {
    type Target = Owner;

    fn deref(&self) -> &Owner {
        &self.0
    }
}

impl Deref for Admin {
    type Target = Owner;

    fn deref(&self) -> &Owner {
        &self.0
    }
}
