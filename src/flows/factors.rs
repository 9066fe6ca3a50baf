//! A user's second factors: listing, adding and removing them. `mfa` checks their answers.

use poem_openapi::{Enum, Object};
use uuid::Uuid;

use super::access::{AnySession, Owner, Proved};
use super::features::{self, require_enabled};
use crate::shared::error::{Code, Result};
use crate::shared::input::{self, Phone, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::supabase::{self, AuthUser};

#[derive(Clone, Copy, Enum, PartialEq)]
#[oai(rename = "FactorType", rename_all = "snake_case")]
pub enum Kind {
    Totp,
    Phone,
    Passkey,
}

#[derive(Object)]
pub struct Factor {
    pub id: Uuid,
    pub name: Option<String>,
    /// False until a first code has been entered.
    pub verified: bool,
    #[oai(rename = "type")]
    pub kind: Kind,
    /// The last four digits of a phone's number.
    pub phone_ending: Option<String>,
}

#[derive(Object)]
pub struct Enrol {
    /// To tell authenticators apart.
    pub name: Option<String>,
    /// In place of `pages.app_name`.
    #[oai(skip)]
    pub issuer: Option<String>,
}

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct EnrolPhone {
    /// With its country code.
    pub phone: String,
    pub name: Option<String>,
}

#[derive(Object)]
pub struct Enrolment {
    pub id: Uuid,
    /// An SVG image, as a `data:` URL.
    pub qr_code: String,
    /// For typing into the app.
    pub secret: String,
    /// The `otpauth:` URL that the image encodes.
    pub uri: String,
    #[oai(skip)]
    pub name: String,
    #[oai(skip)]
    pub svg: String,
}

impl Factor {
    /// None for a kind that Postern does not know.
    fn of(factor: &supabase::Factor) -> Option<Self> {
        let kind = match factor.factor_type.as_str() {
            "totp" => Kind::Totp,
            "phone" => Kind::Phone,
            "webauthn" => Kind::Passkey,
            _ => return None,
        };
        let phone = factor.phone.as_deref().filter(|phone| !phone.is_empty());
        Some(Self {
            id: factor.id,
            name: factor.friendly_name.clone(),
            verified: factor.is_verified(),
            kind,
            phone_ending: phone
                .and_then(|phone| phone.get(phone.len().saturating_sub(4)..))
                .map(str::to_owned),
        })
    }

    pub fn all_of(user: &AuthUser) -> Vec<Self> {
        user.factors().iter().filter_map(Self::of).collect()
    }
}

pub async fn list(owner: &Owner) -> Result<Vec<Factor>> {
    Ok(Factor::all_of(&auth_user(owner).await?))
}

pub async fn enrol(owner: &Proved, input: Enrol) -> Result<Enrolment> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    // Auth labels the QR code with the address, and fails without one.
    if owner.session.user.email.is_none() {
        return Err(Code::Conflict.because(Message::AuthenticatorNeedsEmail));
    }
    let name = make_room(
        owner,
        input::name("name", given(&input.name))?,
        "Authenticator",
    )
    .await?;
    let issuer = given(&input.issuer).unwrap_or(&app.settings.pages.app_name);
    let enrolment = app
        .auth
        .enrol_totp(&visit.requester, &owner.identity.jwt, &name, issuer)
        .await?;
    app.sessions.user_changed(owner.id()).await;
    let qr_code = format!(
        "data:image/svg+xml;base64,{}",
        base64_simd::STANDARD.encode_to_string(&enrolment.totp.qr_code)
    );
    Ok(Enrolment {
        id: enrolment.id,
        qr_code,
        secret: enrolment.totp.secret,
        uri: enrolment.totp.uri,
        name,
        svg: enrolment.totp.qr_code,
    })
}

/// It sends nothing yet. A challenge does.
pub async fn enrol_phone(owner: &Proved, input: EnrolPhone) -> Result<Factor> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    require_enabled(app.settings.auth.phone, Message::FactorKindOff)?;
    all_valid!(
        phone = Phone::parse(&input.phone),
        name = input::name("name", given(&input.name))
    );
    let name = make_room(owner, name, "Phone").await?;
    let new = app
        .auth
        .enrol_phone(&visit.requester, &owner.identity.jwt, &name, &phone)
        .await?;
    enrolled(owner, new.id).await
}

pub async fn enrol_passkey(owner: &Proved, input: Enrol) -> Result<Factor> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    require_enabled(app.settings.auth.passkey_factor, Message::FactorKindOff)?;
    let name = make_room(owner, input::name("name", given(&input.name))?, "Passkey").await?;
    let new = app
        .auth
        .enrol_passkey(&visit.requester, &owner.identity.jwt, &name)
        .await?;
    enrolled(owner, new.id).await
}

async fn enrolled(owner: &Owner, id: Uuid) -> Result<Factor> {
    owner.visit.app.sessions.user_changed(owner.id()).await;
    let mut all = list(owner).await?.into_iter();
    all.find(|factor| factor.id == id)
        .ok_or_else(|| Code::NotFound.because(Message::NoSuchAuthenticator))
}

/// Removes abandoned enrolments, and returns the new factor's name: by default `stem` and a number.
async fn make_room(owner: &Owner, name: Option<String>, stem: &str) -> Result<String> {
    let visit = &owner.visit;
    let (verified, abandoned): (Vec<_>, Vec<_>) = list(owner)
        .await?
        .into_iter()
        .partition(|factor| factor.verified);
    owner.recheck().await?;
    for factor in abandoned {
        visit
            .app
            .auth
            .remove_factor(&visit.requester, &owner.identity.jwt, factor.id)
            .await?;
    }
    let is_free = |name: &String| {
        verified
            .iter()
            .all(|factor| factor.name.as_ref() != Some(name))
    };
    let numbered = || (1..).map(|number| format!("{stem} {number}")).find(is_free);
    Ok(name.or_else(numbered).unwrap_or_default())
}

pub async fn remove(owner: &Proved, id: Uuid) -> Result<Message> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let has_another = has_another_than(&auth_user(owner).await?, id)?;
    owner.recheck().await?;
    app.auth
        .remove_factor(&visit.requester, &owner.identity.jwt, id)
        .await?;
    app.sessions
        .mfa_was_removed(owner.id(), has_another)
        .await?;
    visit.record(Event::new("mfa_removed", owner.id())).await;
    Ok(Message::AuthenticatorRemoved)
}

/// Whether a verified factor would be left without this one. Fails if it is not the user's.
pub(super) fn has_another_than(user: &AuthUser, id: Uuid) -> Result<bool> {
    let factors = user.factors();
    if factors.iter().all(|factor| factor.id != id) {
        return Err(Code::NotFound.because(Message::NoSuchAuthenticator));
    }
    Ok(factors
        .iter()
        .any(|factor| factor.id != id && factor.is_verified()))
}

pub(super) async fn auth_user(caller: &AnySession) -> Result<AuthUser> {
    let visit = &caller.visit;
    if !features::has_mfa(visit).await? {
        return Err(Code::NotSupported.because(Message::MfaUnsupported));
    }
    Ok(visit
        .app
        .auth
        .user(&visit.requester, &caller.identity.jwt)
        .await?)
}
