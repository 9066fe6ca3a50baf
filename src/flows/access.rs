//! Permission, as types. A flow that takes one of these cannot be reached without it.

use std::ops::Deref;
use std::sync::Arc;

use poem::{FromRequest, Request, RequestBody};
use uuid::Uuid;

use crate::config::Requirement;
use crate::flows::visit::Visit;
use crate::postgres::{Sql, Transaction};
use crate::shared::error::{Code, Result};
use crate::state::accounts::IS_USABLE;
use crate::state::accounts::events::Event;
use crate::state::accounts::roles::{self, ADMIN};
use crate::state::session::{Credential, Identity, Session, State};

/// A user who is fully signed in, by session or by API token.
pub struct Caller {
    pub visit: Visit,
    pub identity: Identity,
}

/// A session in any state, even one that awaits a code or a password.
pub struct Entrant {
    pub visit: Visit,
    pub identity: Identity,
    pub session: Arc<Session>,
}

/// A full session that is bound to no space. Only this may manage the account.
pub struct Owner(Entrant);

pub struct Admin(Owner);

/// Refuses a limited session, and a read-only token that tries to write.
fn require_full(identity: &Identity, is_safe: bool) -> Result<()> {
    match (identity.state, &identity.credential) {
        (State::AwaitingMfa, _) => Err(Code::MfaRequired.into()),
        (State::AwaitingPassword, _) => Err(Code::PasswordRequired.into()),
        (_, Credential::ApiToken(token)) if token.scope != "write" && !is_safe => {
            Err(Code::Forbidden.because("This API token may only read."))
        }
        _ => Ok(()),
    }
}

/// Checks a route's `require`. A session bound to one space is refused wherever `space` names another.
pub fn require(
    identity: &Identity,
    requirement: &Requirement,
    space: Option<&str>,
    is_safe: bool,
) -> Result<()> {
    require_full(identity, is_safe)?;
    let bound_to = identity
        .session()
        .and_then(|session| session.space.as_deref());
    let refusal = match requirement {
        _ if bound_to.zip(space).is_some_and(|(own, asked)| own != asked) => {
            "This sign-in is for another space.".into()
        }
        Requirement::Mfa if !identity.session().is_some_and(|session| session.passed_mfa) => {
            "This needs two-step verification. Set it up in your account.".into()
        }
        Requirement::Role(role) if !identity.user().roles.contains(role) => {
            format!("This needs the role \"{role}\".")
        }
        Requirement::Member
            if !identity
                .spaces()
                .iter()
                .any(|own| Some(own.as_str()) == space) =>
        {
            "You are not a member of this space.".into()
        }
        _ => return Ok(()),
    };
    Err(Code::Forbidden.because(refusal))
}

fn require_admin(roles: &[String]) -> Result<()> {
    if roles.iter().any(|role| role == ADMIN) {
        Ok(())
    } else {
        Err(Code::Forbidden.because("This is for administrators."))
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

impl Entrant {
    pub async fn of(visit: &Visit) -> Result<Self> {
        let identity = signed_in(visit).await?;
        let session = identity
            .session()
            .ok_or_else(|| Code::Forbidden.because("An API token cannot manage the account."))?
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
        let entrant = Entrant::of(visit).await?;
        require_full(&entrant.identity, visit.is_safe)?;
        if entrant.session.space.is_some() {
            return Err(Code::Forbidden.because(
                "This sign-in is for one space only. Sign in without it to manage the account.",
            ));
        }
        Ok(Self(entrant))
    }

    pub fn is_admin(&self) -> bool {
        self.session.user.roles.iter().any(|role| role == ADMIN)
    }

    /// A transaction that commits before this session can end. The proof itself comes from a cache,
    /// and from the start of the request, so whatever lasts is written in one of these.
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

    /// For just before a write that Auth makes, which no transaction of ours can hold.
    pub async fn recheck(&self) -> Result<()> {
        self.hold_session(&self.visit.app.db).await.map(drop)
    }

    /// Locks the session's row if it is still a full session's, and returns the user's roles.
    async fn hold_session(&self, db: &impl Sql) -> Result<Vec<String>> {
        let sql = format!(
            "select a.roles from postern.accounts a
             join postern.sessions s using (user_id) join auth.sessions upstream using (id) join auth.users u on u.id = a.user_id
             where s.id = $1 and s.oldest_generation <= $2 and s.expires_at > now()
               and not s.needs_mfa and not s.needs_password and {IS_USABLE}
             for key share of a, s"
        );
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
    pub async fn did(&self, event: Event) {
        self.visit.app.sessions.changed().await;
        self.visit.record(event.by(self.id())).await;
    }
}

impl Deref for Owner {
    type Target = Entrant;

    fn deref(&self) -> &Entrant {
        &self.0
    }
}

impl Deref for Admin {
    type Target = Owner;

    fn deref(&self) -> &Owner {
        &self.0
    }
}

macro_rules! extractors {
    ($($proof:ty),*) => {$(
        impl<'a> FromRequest<'a> for $proof {
            async fn from_request(request: &'a Request, _: &mut RequestBody) -> poem::Result<Self> {
                Ok(Self::of(Visit::of(request)?).await?)
            }
        }
    )*};
}

extractors!(Caller, Entrant, Owner, Admin);
