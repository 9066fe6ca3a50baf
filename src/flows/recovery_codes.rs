//! Codes that get a user in who has lost their second factor.
//!
//! They are Postern's own, and cannot raise Auth's token to `aal2`. So one removes the factors.

use poem_openapi::Object;

use super::access::{AnySession, Owner, Proved};
use super::{SignedIn, allowances, factors};
use crate::shared::crypto;
use crate::shared::error::{Code, Error, Result};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::recovery_codes;
use crate::state::limits::{Guessed, OwnAllowance};
use crate::state::session::{State, Which};

pub const COUNT: u32 = 10;
/// 32 signs, none of which looks like another.
const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
const LENGTH: usize = 16;

#[derive(Object)]
pub struct RecoveryCodes {
    /// Shown this once.
    pub codes: Vec<String>,
}

#[derive(Object)]
pub struct RecoveryStatus {
    /// 0 if the user has made none.
    pub remaining: u32,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct RecoveryCode {
    pub code: String,
}

pub async fn status(owner: &Owner) -> Result<RecoveryStatus> {
    let remaining = if factors::auth_user(owner).await?.has_mfa() {
        recovery_codes::count(&owner.visit.app.db, owner.id()).await?
    } else {
        0
    };
    Ok(RecoveryStatus { remaining })
}

/// They replace any that the user has.
pub async fn generate(owner: &Proved) -> Result<RecoveryCodes> {
    // A session that is older than the factor may not know of it yet.
    if !(factors::auth_user(owner).await?.has_mfa() && owner.session.passed_mfa) {
        return Err(Code::Conflict.because(Message::RecoveryNeedsFactor));
    }
    let codes = (0..COUNT).map(|_| new_code()).collect::<Result<Vec<_>>>()?;
    let transaction = owner.begin_write().await?;
    recovery_codes::replace(&transaction, owner.id(), &codes).await?;
    transaction.commit().await?;
    owner
        .visit
        .record(Event::new("recovery_codes_made", owner.id()))
        .await;
    Ok(RecoveryCodes {
        codes: codes.iter().map(|code| in_groups(code)).collect(),
    })
}

pub async fn delete(owner: &Proved) -> Result<Message> {
    let transaction = owner.begin_write().await?;
    recovery_codes::delete_all(&transaction, owner.id()).await?;
    transaction.commit().await?;
    owner
        .visit
        .record(Event::new("recovery_codes_removed", owner.id()))
        .await;
    Ok(Message::RecoveryCodesRemoved)
}

/// Finishes a sign-in that awaits its second factor, and ends the user's other sessions.
pub async fn spend(caller: &AnySession, input: RecoveryCode) -> Result<SignedIn> {
    let (visit, app, user) = (&caller.visit, &caller.visit.app, caller.id());
    if caller.identity.state != State::AwaitingMfa {
        Owner::of(visit).await?;
        return Err(Code::Conflict.because(Message::NoAuthenticatorWaiting));
    }
    if caller.session.space.is_some() {
        return Err(Code::Forbidden.because(Message::SpaceSessionCannotManageAccount));
    }
    let own = allowances::knows(visit, user)
        .await?
        .then_some(OwnAllowance::KnownBrowsers(user));
    let guess = app
        .limits
        .guess(
            Guessed::RecoveryCode,
            Some(&user.to_string()),
            &visit.requester,
            own,
        )
        .await?;
    let spent = remove_factors(caller, &as_stored(&input.code)).await;
    if guess.settle(&spent, Code::WrongDigits).await {
        visit
            .record(Event::new("lockout", user).with("secret", "recovery_code"))
            .await;
    }
    if spent
        .as_ref()
        .is_err_and(|error| error.code == Code::WrongDigits)
    {
        visit.record(Event::new("mfa_failed", user)).await;
    }
    spent?;
    visit.record(Event::new("recovery_code_used", user)).await;
    app.sessions
        .end(Which::OfUser {
            user,
            except: Some(caller.session.id),
        })
        .await?;
    app.sessions.user_changed(user).await;
    let current = app.sessions.waive_mfa(caller.session.id).await?;
    Ok(SignedIn::continued(&caller.identity, current))
}

async fn remove_factors(caller: &AnySession, code: &str) -> Result<()> {
    let transaction = caller.visit.app.db.begin().await?;
    if !recovery_codes::spend(&transaction, caller.id(), code).await? {
        return Err(Error::from(Code::WrongDigits).at("code"));
    }
    transaction.commit().await
}

fn new_code() -> Result<String> {
    let sign = |byte: u8| char::from(ALPHABET[usize::from(byte) % ALPHABET.len()]);
    Ok(crypto::random::<LENGTH>()?.into_iter().map(sign).collect())
}

fn in_groups(code: &str) -> String {
    let signs: Vec<_> = code.chars().collect();
    signs
        .chunks(4)
        .map(String::from_iter)
        .collect::<Vec<_>>()
        .join("-")
}

/// People copy these from paper.
fn as_stored(typed: &str) -> String {
    let signs = typed.chars().filter(char::is_ascii_alphanumeric);
    let each = signs.map(|sign| match sign.to_ascii_lowercase() {
        'o' => '0',
        'i' | 'l' => '1',
        other => other,
    });
    each.collect()
}
