//! Signing in with a passkey, and keeping one's passkeys. Auth checks them; Postern relays.

use poem_openapi::Object;
use serde_json::Value;
use uuid::Uuid;

use super::access::{Owner, Proved};
use super::features::require_method;
use super::sign_in::{self, Method, SignedIn};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result, best_effort};
use crate::shared::input::{self, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::session::Terms;
use crate::supabase::{Ceremony, Passkey};

#[derive(Default, Object)]
#[oai(deny_unknown_fields)]
pub struct BeginPasskeySignIn {
    pub captcha_token: Option<String>,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct PasskeySignIn {
    pub challenge_id: String,
    /// What `navigator.credentials.get` gave, through its `toJSON`.
    pub credential: Value,
    pub remember_me: Option<bool>,
    /// `cookie` (the default) or `bearer`.
    pub transport: Option<String>,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct NewPasskey {
    pub challenge_id: String,
    /// What `navigator.credentials.create` gave, through its `toJSON`.
    pub credential: Value,
    /// By default, the name of the authenticator's make, where Auth knows it.
    pub name: Option<String>,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct PasskeyName {
    pub name: String,
}

async fn require_passkeys(visit: &Visit) -> Result<()> {
    require_method(visit, |methods| methods.passkeys).await
}

pub async fn begin_sign_in(visit: &Visit, input: BeginPasskeySignIn) -> Result<Ceremony> {
    require_passkeys(visit).await?;
    Ok(visit
        .app
        .auth
        .begin_passkey_sign_in(&visit.requester, given(&input.captcha_token))
        .await?)
}

pub async fn sign_in(visit: &Visit, input: PasskeySignIn) -> Result<SignedIn> {
    require_passkeys(visit).await?;
    all_valid!(
        challenge = input::id_in("challenge_id", &input.challenge_id),
        credential = input::object("credential", Some(&input.credential)),
        bearer = sign_in::wants_bearer(&input.transport),
    );
    let granted = visit
        .app
        .auth
        .passkey_grant(&visit.requester, challenge, &credential)
        .await;
    let grant = match granted.map_err(Error::from) {
        Err(error) if error.code == Code::PasskeyRefused => {
            visit
                .record(Event::new("login_failed", None).with("reason", "passkey"))
                .await;
            visit.app.metrics.login("failed");
            return Err(error);
        }
        granted => granted?,
    };
    let terms = Terms {
        bearer,
        remember: input.remember_me == Some(true),
        ..Terms::default()
    };
    sign_in::complete(visit, grant, Method::Other("passkey"), terms).await
}

pub async fn list(owner: &Owner) -> Result<Vec<Passkey>> {
    let visit = &owner.visit;
    require_passkeys(visit).await?;
    Ok(visit
        .app
        .auth
        .passkeys(&visit.requester, &owner.identity.jwt)
        .await?)
}

pub async fn begin_adding(owner: &Proved) -> Result<Ceremony> {
    let visit = &owner.visit;
    require_passkeys(visit).await?;
    owner.refuse_if_sso().await?;
    Ok(visit
        .app
        .auth
        .begin_adding_passkey(&visit.requester, &owner.identity.jwt)
        .await?)
}

pub async fn add(owner: &Proved, input: NewPasskey) -> Result<Passkey> {
    let (visit, auth, jwt) = (&owner.visit, &owner.visit.app.auth, &owner.identity.jwt);
    require_passkeys(visit).await?;
    owner.refuse_if_sso().await?;
    all_valid!(
        challenge = input::id_in("challenge_id", &input.challenge_id),
        credential = input::object("credential", Some(&input.credential)),
        name = input::name("name", given(&input.name)),
    );
    owner.recheck().await?;
    let added = auth
        .add_passkey(&visit.requester, jwt, challenge, &credential)
        .await?;
    visit
        .record(Event::new("passkey_added", owner.id()).with("passkey_id", added.id))
        .await;
    let Some(name) = name else {
        return Ok(added);
    };
    // The passkey works by now, and an error would say that it does not.
    let named = auth
        .rename_passkey(&visit.requester, jwt, added.id, &name)
        .await;
    Ok(best_effort("name a passkey", named.map_err(Error::from)).unwrap_or(added))
}

pub async fn rename(owner: &Owner, id: Uuid, input: PasskeyName) -> Result<Passkey> {
    let name = input::name("name", given(&Some(input.name)))?;
    let name =
        name.ok_or_else(|| Error::field("name", Message::FieldRequired { field: "name" }))?;
    require_own(owner, id).await?;
    let visit = &owner.visit;
    Ok(visit
        .app
        .auth
        .rename_passkey(&visit.requester, &owner.identity.jwt, id, &name)
        .await?)
}

pub async fn remove(owner: &Proved, id: Uuid) -> Result<Message> {
    require_own(owner, id).await?;
    let visit = &owner.visit;
    visit
        .app
        .auth
        .remove_passkey(&visit.requester, &owner.identity.jwt, id)
        .await?;
    visit
        .record(Event::new("passkey_removed", owner.id()).with("passkey_id", id))
        .await;
    Ok(Message::PasskeyRemoved)
}

async fn require_own(owner: &Owner, id: Uuid) -> Result<()> {
    if list(owner).await?.iter().all(|passkey| passkey.id != id) {
        return Err(Code::NotFound.because(Message::NoSuchPasskey));
    }
    owner.recheck().await
}
