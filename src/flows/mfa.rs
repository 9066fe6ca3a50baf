//! Answering a second factor: at sign-in, or to finish adding it.

use poem_openapi::Object;
use serde_json::Value;
use uuid::Uuid;

use super::factors::{self, Factor, Kind};
use super::{SignedIn, allowances, texts};
use crate::flows::access::{AnySession, Owner, Proved};
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Phone, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts::events::Event;
use crate::state::accounts::recovery_codes;
use crate::state::limits::{Guessed, OwnAllowance};
use crate::state::session::{State, Which};
use crate::supabase::{AuthUser, Grant};

#[derive(Object)]
#[oai(deny_unknown_fields)]
pub struct AskChallenge {
    pub factor_id: String,
    /// For a phone: `sms` (the default) or `whatsapp`.
    pub channel: Option<String>,
}

#[derive(Object)]
pub struct Challenge {
    pub challenge_id: Uuid,
    #[oai(rename = "type")]
    pub kind: Kind,
    /// In Unix seconds.
    pub expires_at: i64,
    /// For a passkey: what `navigator.credentials.get` takes, or `create` while it is being added.
    pub options: Option<Value>,
    /// Auth's own form of `options`.
    #[oai(skip)]
    pub webauthn: Option<Value>,
}

#[derive(Default, Object)]
pub struct VerifyCode {
    /// From an authenticator app or a text.
    pub code: Option<String>,
    /// By default, the authenticator app being enrolled or, at sign-in, any.
    pub factor_id: Option<String>,
    /// For a phone or a passkey, which need `factor_id` too.
    pub challenge_id: Option<String>,
    /// For a passkey: the browser's credential, through its `toJSON`.
    pub credential: Option<Value>,
    /// Lets a full session answer a factor that it has already.
    #[oai(skip)]
    pub may_repeat: bool,
}

enum Answer {
    /// Tried on each of these authenticator apps.
    Totp(Vec<Uuid>, String),
    Texted {
        factor: Uuid,
        challenge: Uuid,
        code: String,
    },
    Passkey {
        factor: Uuid,
        challenge: Uuid,
        is_new: bool,
        credential: Value,
    },
}

/// Whether the caller is signing in. If not, only an owner may go on.
async fn is_signing_in(caller: &AnySession) -> Result<bool> {
    if caller.identity.state == State::AwaitingMfa {
        return Ok(true);
    }
    Owner::of(&caller.visit).await?.recheck().await?;
    Ok(false)
}

/// The factors with which the caller can finish signing in.
pub async fn choices(caller: &AnySession) -> Result<Vec<Factor>> {
    is_signing_in(caller).await?;
    let mut all = Factor::all_of(&factors::auth_user(caller).await?);
    all.retain(|factor| factor.verified);
    Ok(all)
}

/// Sends a phone its code, or gives what a passkey must sign.
pub async fn challenge(caller: &AnySession, input: AskChallenge) -> Result<Challenge> {
    let (visit, app) = (&caller.visit, &caller.visit.app);
    let signing_in = is_signing_in(caller).await?;
    all_valid!(
        id = input::id_in("factor_id", &input.factor_id),
        channel = texts::channel(&input.channel)
    );
    let user = factors::auth_user(caller).await?;
    let mut all = Factor::all_of(&user).into_iter();
    let factor = all.find(|factor| factor.id == id && (factor.verified || !signing_in));
    let factor = factor.ok_or_else(|| Code::NotFound.because(Message::NoSuchAuthenticator))?;
    let used = match factor.kind {
        // Auth's own challenge is made with the answer, so that both come from the same IP.
        Kind::Totp => return Ok(Challenge::for_totp()),
        Kind::Phone if factor.verified => {
            app.limits
                .text_to_own_phone(user.id, number_of(&user, id))
                .await?
        }
        Kind::Phone => texts::allow(visit, &Phone::parse(number_of(&user, id))?).await?,
        Kind::Passkey => Vec::new(),
    };
    let asked = app
        .auth
        .challenge_factor(&visit.requester, &caller.identity.jwt, id, channel)
        .await;
    let asked = app
        .limits
        .give_back_if_refused(used, asked.map_err(Error::from))
        .await?;
    let options = asked
        .webauthn
        .as_ref()
        .and_then(|webauthn| webauthn.pointer("/credential_options/publicKey"));
    Ok(Challenge {
        challenge_id: asked.id,
        kind: factor.kind,
        expires_at: asked.expires_at,
        options: options.cloned(),
        webauthn: asked.webauthn,
    })
}

impl Challenge {
    fn for_totp() -> Self {
        const SECONDS: i64 = 300;
        Self {
            challenge_id: Uuid::new_v4(),
            kind: Kind::Totp,
            expires_at: crate::shared::clock::now() + SECONDS,
            options: None,
            webauthn: None,
        }
    }
}

fn number_of(user: &AuthUser, id: Uuid) -> &str {
    let factor = user.factors().iter().find(|factor| factor.id == id);
    factor
        .and_then(|factor| factor.phone.as_deref())
        .unwrap_or_default()
}

/// Finishes a sign-in that awaits its second factor, or an enrolment.
pub async fn verify(caller: &AnySession, input: VerifyCode) -> Result<SignedIn> {
    let (visit, app) = (&caller.visit, &caller.visit.app);
    let signing_in = is_signing_in(caller).await?;
    let code = input
        .credential
        .is_none()
        .then(|| input::code(input.code.as_deref().unwrap_or_default()));
    all_valid!(
        code = code.transpose(),
        chosen = given(&input.factor_id)
            .map(|id| input::id_in("factor_id", id))
            .transpose()
    );
    let user = factors::auth_user(caller).await?;
    let mut candidates = Factor::all_of(&user);
    // A session that awaits its code must not get in on a factor that was never verified.
    candidates.retain(|factor| {
        (factor.verified == signing_in || (factor.verified && input.may_repeat))
            && chosen.map_or(factor.kind == Kind::Totp, |chosen| chosen == factor.id)
    });
    if candidates.is_empty() {
        return Err(if signing_in && chosen.is_none() && user.has_mfa() {
            Code::NotSupported.because(Message::OtherKindOfFactor)
        } else {
            Code::NotFound.because(Message::NoAuthenticatorWaiting)
        });
    }

    let answer = Answer::to(&candidates, code, &input)?;
    if matches!(answer, Answer::Passkey { is_new: true, .. }) {
        may_finish_adding_passkey(caller).await?;
    }
    let grant = check(caller, &answer).await?;
    let tokens = app.sessions.verify(grant, &visit.requester).await?;
    let current = app.sessions.pass_mfa(&tokens).await?;
    app.sessions.user_changed(user.id).await;
    if !user.has_mfa() {
        let except = Some(caller.session.id);
        app.sessions
            .end(Which::OfUser {
                user: user.id,
                except,
            })
            .await?;
        // Any that are left were made for factors that are gone.
        recovery_codes::delete_all(&app.db, user.id).await?;
    }
    let is_known_factor = candidates.iter().any(|factor| factor.verified);
    let kind = if is_known_factor {
        "mfa_passed"
    } else {
        "mfa_enrolled"
    };
    visit.record(Event::new(kind, user.id)).await;
    Ok(SignedIn {
        auth_user: Some(Box::new(tokens.grant.user)),
        ..SignedIn::continued(&caller.identity, current)
    })
}

/// An enrolment that its user gave up holds no secret, so any session could finish it with its own passkey.
async fn may_finish_adding_passkey(caller: &AnySession) -> Result<Proved> {
    let owner = Owner::of(&caller.visit).await?;
    if owner.visit.app.settings.drop_in.enabled {
        Proved::for_drop_in(&owner).await
    } else {
        Proved::always(&owner).await
    }
}

impl Answer {
    fn to(candidates: &[Factor], code: Option<String>, input: &VerifyCode) -> Result<Self> {
        let challenge = || {
            input::id_in(
                "challenge_id",
                input.challenge_id.as_deref().unwrap_or_default(),
            )
        };
        let code = || code.ok_or_else(|| Error::field("code", Message::BadCode));
        Ok(match candidates {
            [factor] if factor.kind == Kind::Phone => Self::Texted {
                factor: factor.id,
                challenge: challenge()?,
                code: code()?,
            },
            [factor] if factor.kind == Kind::Passkey => Self::Passkey {
                factor: factor.id,
                challenge: challenge()?,
                is_new: !factor.verified,
                credential: input::object("credential", input.credential.as_ref())?,
            },
            apps => Self::Totp(apps.iter().map(|factor| factor.id).collect(), code()?),
        })
    }

    async fn show(&self, caller: &AnySession) -> Result<Grant> {
        let (auth, requester, jwt) = (
            &caller.visit.app.auth,
            &caller.visit.requester,
            &caller.identity.jwt,
        );
        match self {
            Self::Totp(factors, code) => {
                for factor in factors {
                    match auth
                        .verify_totp(requester, jwt, *factor, code)
                        .await
                        .map_err(Error::from)
                    {
                        Err(error) if error.code == Code::WrongDigits => {}
                        outcome => return outcome,
                    }
                }
                Err(Error::from(Code::WrongDigits).at("code"))
            }
            Self::Texted {
                factor,
                challenge,
                code,
            } => {
                let verified = auth
                    .verify_factor_code(requester, jwt, (*factor, *challenge), code)
                    .await;
                verified.map_err(|error| match Error::from(error) {
                    // Twilio Verify's refusal, or a challenge that is spent.
                    error if matches!(error.code, Code::InvalidLink | Code::NotFound) => {
                        Error::from(Code::WrongDigits).at("code")
                    }
                    error => error,
                })
            }
            Self::Passkey {
                factor,
                challenge,
                is_new,
                credential,
            } => Ok(auth
                .verify_factor_passkey(requester, jwt, (*factor, *challenge), *is_new, credential)
                .await?),
        }
    }
}

/// Shows Auth the answer, within the limit on wrong guesses.
async fn check(caller: &AnySession, answer: &Answer) -> Result<Grant> {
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
    let outcome = answer.show(caller).await;
    let is_locked = guess.settle(&outcome, Code::WrongDigits).await;
    if outcome
        .as_ref()
        .is_err_and(|error| matches!(error.code, Code::WrongDigits | Code::PasskeyRefused))
    {
        visit.record(Event::new("mfa_failed", user)).await;
    }
    if is_locked {
        visit
            .record(Event::new("lockout", user).with("secret", "totp_code"))
            .await;
    }
    outcome
}
