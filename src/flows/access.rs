//! Permission, as types. A flow that takes one of these cannot be reached without it.

use std::ops::Deref;
use std::sync::Arc;

use uuid::Uuid;

use super::requirement::require_full;
use crate::flows::visit::Visit;
use crate::postgres::IS_USABLE;
use crate::postgres::sql;
use crate::postgres::{Sql, Transaction};
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::roles::{self, ADMIN};
use crate::state::session::{Identity, Session};

/// A user who is fully signed in, by session or by API token.
pub struct Caller {
    pub visit: Visit,
    pub identity: Identity,
}

/// A session in any state, even one that awaits a code or a password.
pub struct AnySession {
    pub visit: Visit,
    pub identity: Identity,
    pub session: Arc<Session>,
}

/// A full session that is bound to no space. Only this may manage the account.
pub struct Owner(AnySession);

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
        let caller = AnySession::of(visit).await?;
        require_full(&caller.identity, visit.is_safe)?;
        if caller.session.space.is_some() {
            return Err(Code::Forbidden.because(Message::SpaceSessionCannotManageAccount));
        }
        Ok(Self(caller))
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

impl Deref for Admin {
    type Target = Owner;

    fn deref(&self) -> &Owner {
        &self.0
    }
}
