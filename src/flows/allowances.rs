//! What a browser can show to get its own allowance of guesses and mails, which strangers cannot
//! use up. None of it signs anyone in.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::flows::visit::Visit;
use crate::shared::error::Result;
use crate::shared::input::Email;
use crate::shared::{clock, crypto};
use crate::state::accounts;
use crate::state::limits::OwnAllowance;
use crate::state::session::FlowCookie;

/// For a browser that a family shares.
const MOST_KNOWN_USERS: usize = 3;

/// A user, and when they last signed in from this browser, in Unix milliseconds.
#[derive(Deserialize, Serialize)]
pub struct KnownUser(Uuid, i64);

/// Earned by each request for a mail that counts against the limit, whether or not the address has an account.
#[derive(Deserialize, Serialize)]
pub struct AskedMail {
    /// Hashed, so that the cookie's length is the same for every address.
    email: String,
    request: Uuid,
}

impl AskedMail {
    pub(super) fn new(email: &Email) -> Self {
        Self {
            email: digest(email),
            request: Uuid::new_v4(),
        }
    }
}

/// The browser's known users, now that `user` has fully signed in from it.
pub fn known_users_with(visit: &Visit, user: Uuid) -> Vec<KnownUser> {
    let others = known_users(visit)
        .into_iter()
        .filter(|known| known.0 != user);
    [KnownUser(user, clock::now_ms())]
        .into_iter()
        .chain(others)
        .take(MOST_KNOWN_USERS)
        .collect()
}

/// Whether the user has signed in from this browser since their password last changed.
pub async fn knows(visit: &Visit, user: Uuid) -> Result<bool> {
    match known_users(visit).into_iter().find(|known| known.0 == user) {
        Some(KnownUser(_, since)) => {
            Ok(since >= accounts::password_changed_at(&visit.app.db, user).await?)
        }
        None => Ok(false),
    }
}

/// The user who has this address, if the browser is known to be theirs.
pub async fn known_user(visit: &Visit, email: &Email) -> Result<Option<Uuid>> {
    if known_users(visit).is_empty() {
        return Ok(None);
    }
    let Some(existing) = accounts::user_with_email(&visit.app.db, email).await? else {
        return Ok(None);
    };
    Ok(knows(visit, existing.id).await?.then_some(existing.id))
}

pub async fn for_mail_code(visit: &Visit, email: &Email) -> Result<Option<OwnAllowance>> {
    match asked_mail(visit).filter(|asked| asked.email == digest(email)) {
        Some(asked) => Ok(Some(OwnAllowance::AskedMail(asked.request))),
        None => Ok(known_user(visit, email)
            .await?
            .map(OwnAllowance::KnownBrowsers)),
    }
}

/// Whether naming an address might earn this browser an allowance of its own.
pub fn may_have_one(visit: &Visit) -> bool {
    asked_mail(visit).is_some() || !known_users(visit).is_empty()
}

fn known_users(visit: &Visit) -> Vec<KnownUser> {
    visit
        .flow_cookie(FlowCookie::KnownUsers)
        .unwrap_or_default()
}

fn asked_mail(visit: &Visit) -> Option<AskedMail> {
    visit.flow_cookie(FlowCookie::AskedMail)
}

fn digest(email: &Email) -> String {
    crypto::base64url(&crypto::sha256(email.as_str()))
}

/// Whether anyone has signed in from this browser before.
pub fn is_returning(visit: &Visit) -> bool {
    !known_users(visit).is_empty()
}
