//! Two-step verification with an authenticator app (TOTP).

use poem_openapi::Object;
use uuid::Uuid;

use super::{SignedIn, allowances, features};
use crate::flows::access::{AnySession, Owner};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::limits::{Guessed, OwnAllowance};
use crate::state::session::{State, Which};
use crate::supabase::{AuthUser, Grant};

#[derive(Object)]
pub struct Factor {
    pub id: Uuid,
    pub name: Option<String>,
    /// False until a first code has been entered.
    pub verified: bool,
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

#[derive(Object)]
pub struct VerifyCode {
    pub code: String,
    /// By default, the one being enrolled or, at sign-in, any.
    pub factor_id: Option<String>,
    /// Lets a full session show a code from an authenticator that it has already.
    #[oai(skip)]
    pub may_repeat: bool,
}

pub async fn factors(owner: &Owner) -> Result<Vec<Factor>> {
    let user = auth_user(owner).await?;
    let totp = user
        .factors()
        .iter()
        .filter(|factor| factor.factor_type == "totp");
    Ok(totp
        .map(|factor| Factor {
            id: factor.id,
            name: factor.friendly_name.clone(),
            verified: factor.is_verified(),
        })
        .collect())
}

pub async fn enrol(owner: &Owner, input: Enrol) -> Result<Enrolment> {
    let (app, requester, jwt) = (
        &owner.visit.app,
        &owner.visit.requester,
        &owner.identity.jwt,
    );
    let name = input::name("name", given(&input.name))?;
    let (verified, abandoned): (Vec<_>, Vec<_>) = factors(owner)
        .await?
        .into_iter()
        .partition(|factor| factor.verified);
    owner.recheck().await?;
    for factor in abandoned {
        app.auth.remove_factor(requester, jwt, factor.id).await?;
    }
    let is_free = |name: &String| {
        verified
            .iter()
            .all(|factor| factor.name.as_ref() != Some(name))
    };
    let name = name
        .or_else(|| {
            (1..)
                .map(|number| format!("Authenticator {number}"))
                .find(is_free)
        })
        .unwrap_or_default();

    let enrolment = app
        .auth
        .enrol_totp(
            requester,
            jwt,
            &name,
            given(&input.issuer).unwrap_or(&app.settings.pages.app_name),
        )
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

/// Finishes a sign-in that awaits its code, or an enrolment.
pub async fn verify(caller: &AnySession, input: VerifyCode) -> Result<SignedIn> {
    let (visit, app) = (&caller.visit, &caller.visit.app);
    let signing_in = caller.identity.state == State::AwaitingMfa;
    if !signing_in {
        Owner::of(visit).await?.recheck().await?;
    }
    let chosen = given(&input.factor_id).map(input::id).transpose();
    all_valid!(
        code = input::code(&input.code),
        chosen = chosen.map_err(|error| error.at("factor_id"))
    );
    let user = auth_user(caller).await?;
    // A session that awaits its code must not get in on a factor that was never verified.
    let candidates = user.factors().iter().filter(|factor| {
        factor.factor_type == "totp"
            && (factor.is_verified() == signing_in || (factor.is_verified() && input.may_repeat))
    });
    let candidates: Vec<_> = candidates
        .map(|factor| factor.id)
        .filter(|id| chosen.is_none_or(|chosen| chosen == *id))
        .collect();
    if candidates.is_empty() {
        let has_other_kind = signing_in && chosen.is_none() && user.has_mfa();
        return Err(if has_other_kind {
            Code::NotSupported.because(Message::OtherKindOfFactor)
        } else {
            Code::NotFound.because(Message::NoAuthenticatorWaiting)
        });
    }

    let is_known_factor = user
        .factors()
        .iter()
        .any(|factor| factor.is_verified() && candidates.contains(&factor.id));
    let grant = check_code(caller, &candidates, &code).await?;
    let tokens = app.sessions.verify(grant, &visit.requester).await?;
    let current = app.sessions.pass_mfa(&tokens).await?;
    app.sessions.user_changed(user.id).await;
    if !user.has_mfa() {
        app.sessions
            .end(Which::OfUser {
                user: user.id,
                except: Some(caller.session.id),
            })
            .await?;
    }
    visit
        .record(Event::new(
            if is_known_factor {
                "mfa_passed"
            } else {
                "mfa_enrolled"
            },
            user.id,
        ))
        .await;
    Ok(SignedIn {
        auth_user: Some(Box::new(tokens.grant.user)),
        ..SignedIn::continued(&caller.identity, current)
    })
}

async fn check_code(caller: &AnySession, factors: &[Uuid], code: &str) -> Result<Grant> {
    let (visit, user) = (&caller.visit, caller.id());
    let own = allowances::knows(visit, user)
        .await?
        .then_some(OwnAllowance::KnownBrowsers(user));
    let guess = visit
        .app
        .limits
        .guess(
            Guessed::TotpCode,
            Some(&user.to_string()),
            &visit.requester,
            own,
        )
        .await?;
    for factor in factors {
        match visit
            .app
            .auth
            .verify_totp(&visit.requester, &caller.identity.jwt, *factor, code)
            .await
            .map_err(Error::from)
        {
            Ok(grant) => {
                guess.right().await;
                return Ok(grant);
            }
            Err(error) if error.code == Code::WrongDigits => {}
            Err(error) => {
                guess.void().await;
                return Err(error);
            }
        }
    }
    visit.record(Event::new("mfa_failed", user)).await;
    if guess.wrong().await {
        visit
            .record(Event::new("lockout", user).with("secret", "totp_code"))
            .await;
    }
    Err(Error::from(Code::WrongDigits).at("code"))
}

pub async fn remove(owner: &Owner, id: Uuid) -> Result<Message> {
    let (visit, app) = (&owner.visit, &owner.visit.app);
    let user = auth_user(owner).await?;
    let factors = user.factors();
    if factors.iter().all(|factor| factor.id != id) {
        return Err(Code::NotFound.because(Message::NoSuchAuthenticator));
    }
    owner.recheck().await?;
    app.auth
        .remove_factor(&visit.requester, &owner.identity.jwt, id)
        .await?;
    let has_another = factors
        .iter()
        .any(|factor| factor.id != id && factor.is_verified());
    app.sessions
        .mfa_was_removed(owner.id(), has_another)
        .await?;
    visit.record(Event::new("mfa_removed", owner.id())).await;
    Ok(Message::AuthenticatorRemoved)
}

async fn auth_user(caller: &AnySession) -> Result<AuthUser> {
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
