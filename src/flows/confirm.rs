//! Spending the link or code from a mail.

use poem_openapi::Object;

use super::link_rules::{self, LinkUse};
use super::sign_in::{self, SignedIn};
use super::{allowances, pkce};
use crate::flows::visit::Visit;
use crate::shared::error::{Code, Error, Result};
use crate::shared::input::{self, Email, Next, all_valid, given};
use crate::shared::message::Message;
use crate::state::accounts;
use crate::state::accounts::events::Event;
use crate::state::accounts::mail_requests::{self, MailPurpose, Sent, TokenSlot};
use crate::state::limits::Guessed;
use crate::state::session::{Current, Terms};
use crate::supabase::{Grant, MailProof, MaybeGrant};

const KINDS: &[&str] = &[
    "signup",
    "magiclink",
    "email",
    "recovery",
    "invite",
    "email_change",
];

#[derive(Default, Object)]
pub struct Confirm {
    /// From the link.
    pub token_hash: Option<String>,
    /// Another name for `token_hash`, or for `code` when `email` is given.
    pub token: Option<String>,
    /// For a code. A link needs it only after the error `email_required`.
    pub email: Option<String>,
    /// With `email`: the six digits from the mail. Alone: the `code` that Supabase's stock
    /// templates come back with, which works in the browser that asked for the mail.
    pub code: Option<String>,
    /// `signup`, `magiclink`, `email` (either of those, and the default), `recovery`, `invite` or `email_change`.
    #[oai(rename = "type")]
    pub kind: Option<String>,
    pub remember_me: Option<bool>,
    /// `cookie` (the default) or `bearer`.
    pub transport: Option<String>,
    /// For Auth's `code`, in place of the verifier that the browser kept.
    #[oai(skip)]
    pub verifier: Option<String>,
    /// See `Terms`.
    #[oai(skip)]
    pub password_is_optional: bool,
}

/// What came of showing a link or code to Auth.
enum Spent {
    /// With the kind of token that it was, if that is known.
    Grant(Box<Grant>, Option<&'static str>),
    FirstOfTwoLinks,
    /// A reset link that was spent before, on a session that still awaits its password.
    Reopened(Current),
}

pub(super) enum Evidence {
    Mailed(&'static str, MailProof),
    AuthCode {
        code: String,
        verifier: Option<String>,
    },
}

impl Evidence {
    pub(super) fn link(kind: &'static str, hash: &str, email: &Option<String>) -> Result<Self> {
        Ok(Self::Mailed(
            kind,
            MailProof::TokenHash(
                input::link_hash(hash),
                given(email).map(Email::parse).transpose()?,
            ),
        ))
    }

    /// The address that it is said to be for.
    fn email(&self) -> Option<&Email> {
        match self {
            Self::Mailed(_, MailProof::Code(email, _) | MailProof::TokenHash(_, Some(email))) => {
                Some(email)
            }
            _ => None,
        }
    }
}

/// None after the first of the two confirmations of an address change.
pub async fn confirm(visit: &Visit, input: Confirm) -> Result<Option<SignedIn>> {
    all_valid!(
        evidence = evidence(&input),
        bearer = sign_in::wants_bearer(&input.transport)
    );
    let terms = Terms {
        bearer,
        remember: input.remember_me == Some(true),
        password_is_optional: input.password_is_optional,
        ..Terms::default()
    };
    let evidence = match evidence {
        Evidence::Mailed(kind, MailProof::Code(email, code)) => {
            let email = accounts::spelling_of(&visit.app.db, email).await?;
            Evidence::Mailed(kind, MailProof::Code(email, code))
        }
        other => other,
    };
    let redeemed = redeem(visit, &evidence, terms).await?;
    if let Some(signed_in) = &redeemed {
        sign_in::end_replaced_session(visit, signed_in).await;
    }
    Ok(redeemed)
}

fn evidence(input: &Confirm) -> Result<Evidence> {
    let kind = given(&input.kind).unwrap_or("email");
    let kind = input::choice("type", input::link_kind(kind).unwrap_or(kind), KINDS)?;
    let (token_hash, token, code) = (
        given(&input.token_hash),
        given(&input.token),
        given(&input.code),
    );
    match (token_hash, given(&input.email), token, code) {
        (None, Some(email), ..) if token.is_none_or(|token| token.len() <= 12) => {
            // Auth would take one address's code twice over, as both confirmations.
            if kind == "email_change" {
                return Err(Error::field("token_hash", Message::EmailChangeNeedsLinks));
            }
            all_valid!(
                email = Email::parse(email),
                code = input::code(code.or(token).unwrap_or_default())
            );
            Ok(Evidence::Mailed(kind, MailProof::Code(email, code)))
        }
        (Some(hash), ..) | (_, _, Some(hash), _) => Evidence::link(kind, hash, &input.email),
        (.., Some(code)) if input::code(code).is_ok() => {
            Err(Error::field("email", Message::CodeNeedsEmail))
        }
        (.., Some(code)) => Ok(Evidence::AuthCode {
            code: code.to_owned(),
            verifier: input.verifier.clone(),
        }),
        _ => Err(Error::field("token_hash", Message::GiveLinkOrCode)),
    }
}

/// Spends the evidence and begins the session it was sent for.
pub(super) async fn redeem(
    visit: &Visit,
    evidence: &Evidence,
    mut terms: Terms,
) -> Result<Option<SignedIn>> {
    let (app, settings) = (&visit.app, &visit.app.settings.auth);
    let (grant, kind) = match spend(visit, evidence, &terms).await? {
        Spent::Grant(grant, kind) => (*grant, kind),
        Spent::FirstOfTwoLinks => return Ok(None),
        Spent::Reopened(current) => {
            let next = reset_destination(visit, current.session.user.id).await?;
            return Ok(Some(SignedIn {
                next,
                ..SignedIn::opened(current)
            }));
        }
    };
    let tokens = app.sessions.verify(grant, &visit.requester).await?;
    let kind = kind.unwrap_or(match tokens.claims.method() {
        Some("email/signup") => "signup",
        Some("magiclink") => "magiclink",
        Some("email_change") => "email_change",
        _ => "recovery",
    });
    // The verifier is a cookie, and a cookie is never exchanged for a token.
    terms.bearer &= !matches!(evidence, Evidence::AuthCode { .. });

    let sent = match kind {
        "email_change" => Sent::default(),
        "signup" | "invite" => {
            mail_requests::sent(&app.db, tokens.claims.sub, TokenSlot::Confirmation).await?
        }
        _ => mail_requests::sent(&app.db, tokens.claims.sub, TokenSlot::Recovery).await?,
    };
    let on_reset_route = terms.link_hash.is_some();
    let link_use = match link_rules::judge(kind, &sent, settings, on_reset_route) {
        Ok(link_use) => link_use,
        Err(error) => {
            sign_in::discard(visit, &tokens.grant).await;
            return Err(error);
        }
    };

    terms.needs_password = link_use.asks_for_password(settings)
        && (link_use == LinkUse::Recovery || !terms.password_is_optional);
    terms.remember |= sent.remember;
    if let (LinkUse::EmailChange, Some(proof)) = (link_use, visit.session_proof()) {
        let replaced = app.sessions.find(proof.session_id).await?;
        terms.remember |= replaced
            .is_some_and(|session| session.remember && session.user.id == tokens.claims.sub);
    }
    terms.space = sent.space.filter(|_| link_use == LinkUse::MagicLink);
    let signed_in = sign_in::begin(visit, tokens, link_use.method(), terms).await?;
    if link_use == LinkUse::EmailChange {
        app.sessions
            .user_changed(signed_in.current.session.user.id)
            .await;
        visit
            .record(Event::new(
                "email_changed",
                signed_in.current.session.user.id,
            ))
            .await;
    }
    Ok(Some(SignedIn {
        next: visit.next(sent.next.as_deref()),
        ..signed_in
    }))
}

/// Where a reset was meant to lead, once an earlier request has spent its link.
pub(super) async fn reset_destination(visit: &Visit, user: uuid::Uuid) -> Result<Option<Next>> {
    let sent = mail_requests::sent(&visit.app.db, user, TokenSlot::Recovery).await?;
    Ok(visit.next(
        sent.next
            .as_deref()
            .filter(|_| sent.purpose == Some(MailPurpose::Recovery)),
    ))
}

/// Tries the evidence, within the limit on wrong guesses.
async fn spend(visit: &Visit, evidence: &Evidence, terms: &Terms) -> Result<Spent> {
    let (app, email) = (&visit.app, evidence.email());
    // It cannot be guessed, and is no use without this browser's verifier.
    if matches!(evidence, Evidence::AuthCode { .. }) {
        return spend_or_reopen(visit, evidence, terms).await;
    }
    let own = match email {
        Some(email) => allowances::for_mail_code(visit, email).await?,
        None => None,
    };
    let guess = match app
        .limits
        .guess(
            Guessed::MailCode,
            email.map(Email::as_str),
            &visit.requester,
            own,
        )
        .await
    {
        Err(error)
            if error.code == Code::RateLimited
                && email.is_none()
                && allowances::may_have_one(visit) =>
        {
            return Err(Error::from(Code::EmailRequired).at("email"));
        }
        guess => guess?,
    };
    let result = spend_or_reopen(visit, evidence, terms).await;
    match &result {
        Ok(_) => guess.right().await,
        Err(error) if error.code == Code::InvalidLink => {
            if guess.wrong().await
                && let Some(email) = email
            {
                let user = accounts::user_with_email(&app.db, email)
                    .await?
                    .map(|owner| owner.id);
                visit
                    .record(Event::new("lockout", user).with("secret", "mail_code"))
                    .await;
            }
        }
        Err(_) => guess.void().await,
    }
    result.map_err(|error| {
        if matches!(evidence, Evidence::Mailed(_, MailProof::Code(..)))
            && error.code == Code::InvalidLink
        {
            error.at("code")
        } else {
            error
        }
    })
}

/// Looks for a session to reopen only once Auth has refused the link. While Auth is down guesses are
/// not counted, so looking then would allow guessing without limit.
async fn spend_or_reopen(visit: &Visit, evidence: &Evidence, terms: &Terms) -> Result<Spent> {
    match (ask_auth(visit, evidence).await, terms.link_hash) {
        (Err(error), Some(link_hash)) if error.code == Code::InvalidLink => {
            let email = evidence.email().map(Email::as_str);
            let reopened = visit
                .app
                .sessions
                .opened_by(link_hash, email, terms.bearer, &visit.requester)
                .await?;
            reopened.map(Spent::Reopened).ok_or(error)
        }
        (spent, _) => spent,
    }
}

async fn ask_auth(visit: &Visit, evidence: &Evidence) -> Result<Spent> {
    let (auth, requester) = (&visit.app.auth, &visit.requester);
    let (kind, proof) = match evidence {
        Evidence::Mailed(kind, proof) => (*kind, proof),
        Evidence::AuthCode { code, verifier } => {
            let elsewhere = || Code::InvalidLink.because(Message::LinkForOtherBrowser);
            let verifier = verifier
                .clone()
                .or_else(|| pkce::mail_verifier(visit))
                .ok_or_else(elsewhere)?;
            let grant = auth
                .pkce_grant(requester, code, &verifier)
                .await
                .map_err(Error::from);
            return grant
                .map(|grant| Spent::Grant(Box::new(grant), None))
                .map_err(|error| {
                    if error.code.status() == 400 {
                        elsewhere()
                    } else {
                        error
                    }
                });
        }
    };
    // The guess was counted against this address, so the link must really be for it.
    if let MailProof::TokenHash(hash, Some(email)) = proof
        && !mail_requests::link_is_for(&visit.app.db, email, hash).await?
    {
        return Err(Code::InvalidLink.into());
    }
    if let MailProof::TokenHash(hash, _) = proof
        && super::phone::is_hash_of_texted_code(visit, hash).await?
    {
        return Err(Code::InvalidLink.into());
    }
    let kinds = link_rules::kinds_to_try(kind, matches!(proof, MailProof::TokenHash(..)));
    let as_link = match proof {
        MailProof::Code(email, code) => {
            mail_requests::link_for_code(&visit.app.db, email, code).await?
        }
        MailProof::TokenHash(..) => None,
    };
    let as_link = as_link.map(|hash| MailProof::TokenHash(hash, None));
    for kind in kinds {
        match auth
            .verify(requester, kind, as_link.as_ref().unwrap_or(proof))
            .await
        {
            Ok(MaybeGrant::Grant(grant)) => return Ok(Spent::Grant(grant, Some(kind))),
            Ok(_) => return Ok(Spent::FirstOfTwoLinks),
            // A ban is reported before the code is checked, so it must look like a wrong code.
            Err(error)
                if error.is(&[
                    "otp_expired",
                    "validation_failed",
                    "user_not_found",
                    "user_banned",
                ]) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Err(Code::InvalidLink.into())
}
