//! Security events, in words.

use super::providers;
use super::view::{Item, Phrase, Words};
use crate::state::accounts::events::Recorded;
use crate::web::devices;

pub const KINDS: &[(&str, Phrase)] = &[
    ("login", Phrase::EventLogin),
    ("login_failed", Phrase::EventLoginFailed),
    ("oauth_failed", Phrase::EventOAuthFailed),
    ("logout", Phrase::EventLogout),
    ("lockout", Phrase::EventLockout),
    ("stolen_cookie", Phrase::EventStolenCookie),
    ("session_revoked", Phrase::EventSessionRevoked),
    ("sessions_ended", Phrase::EventSessionsEnded),
    ("reauthenticated", Phrase::EventReauthenticated),
    ("registered", Phrase::EventRegistered),
    ("invited", Phrase::EventInvited),
    ("created", Phrase::EventCreated),
    ("confirmed", Phrase::EventConfirmed),
    ("profile_edited", Phrase::EventProfileEdited),
    ("email_change_requested", Phrase::EventEmailChangeRequested),
    ("email_changed", Phrase::EventEmailChanged),
    ("phone_changed", Phrase::EventPhoneChanged),
    ("password_changed", Phrase::EventPasswordChanged),
    ("reset_requested", Phrase::EventResetRequested),
    ("password_reset", Phrase::EventPasswordReset),
    ("contested_password_removed", Phrase::EventPasswordRemoved),
    ("identity_linked", Phrase::EventProviderLinked),
    ("identity_unlinked", Phrase::EventProviderUnlinked),
    ("passkey_added", Phrase::EventPasskeyAdded),
    ("passkey_removed", Phrase::EventPasskeyRemoved),
    ("mfa_enrolled", Phrase::EventFactorAdded),
    ("mfa_removed", Phrase::EventFactorRemoved),
    ("mfa_passed", Phrase::EventFactorPassed),
    ("mfa_failed", Phrase::EventFactorFailed),
    ("recovery_codes_made", Phrase::EventCodesMade),
    ("recovery_codes_removed", Phrase::EventCodesRemoved),
    ("recovery_code_used", Phrase::EventCodeUsed),
    ("token_created", Phrase::EventTokenCreated),
    ("token_rotated", Phrase::EventTokenRotated),
    ("token_revoked", Phrase::EventTokenRevoked),
    ("role_granted", Phrase::EventRoleGranted),
    ("role_removed", Phrase::EventRoleRemoved),
    ("deactivated", Phrase::EventDeactivated),
    ("reactivated", Phrase::EventReactivated),
    ("account_deleted", Phrase::EventAccountDeleted),
    ("space_created", Phrase::EventSpaceCreated),
    ("space_deleted", Phrase::EventSpaceDeleted),
    ("member_added", Phrase::EventMemberAdded),
    ("member_withdrawn", Phrase::EventMemberWithdrawn),
];

/// The details whose values are names of ours. The others hold what someone typed.
const CODED_DETAILS: [&str; 5] = ["method", "reason", "secret", "scope", "by"];

const CODES: &[(&str, Phrase)] = &[
    ("password", Phrase::Password),
    ("signup", Phrase::ByRegistration),
    ("oauth", Phrase::ByProvider),
    ("magic_link", Phrase::ByMailedLink),
    ("recovery", Phrase::ByResetLink),
    ("invite", Phrase::ByInvitation),
    ("email_change", Phrase::ByAddressChange),
    ("passkey", Phrase::Passkey),
    ("phone", Phrase::Phone),
    ("anonymous", Phrase::Anonymous),
    ("sso", Phrase::SingleSignOn),
    ("code", Phrase::SixDigitCode),
    ("mail_code", Phrase::ByMailedCode),
    ("phone_code", Phrase::ByTextedCode),
    ("totp_code", Phrase::TwoStepVerification),
    ("recovery_code", Phrase::RecoveryCode),
    ("deactivated", Phrase::Deactivated),
    ("local", Phrase::OneDevice),
    ("others", Phrase::OtherDevices),
    ("global", Phrase::AllDevices),
    ("setup", Phrase::FirstRunSetup),
    ("shell", Phrase::ByCommandLine),
];

/// `user` is named before the other details.
pub fn event_item(event: &Recorded, user: Option<String>) -> Item {
    let facts = event.detail.iter().filter_map(|(name, value)| {
        let value = value.as_str().filter(|_| !name.ends_with("_id"))?;
        Some(match name.as_str() {
            "provider" => providers::name(value),
            name if CODED_DETAILS.contains(&name) => look_up(CODES, value),
            _ => value.to_owned().into(),
        })
    });
    let agent = event.user_agent.as_deref();
    Item {
        badges: facts.collect(),
        ..Item::new(look_up(KINDS, &event.kind))
    }
    .detail(user)
    .detail(Some(event.at))
    .detail(event.address.clone())
    .detail(agent.map(|agent| devices::describe(Some(agent))))
}

/// A newer replica may have recorded something that this one has no words for.
fn look_up(table: &[(&str, Phrase)], code: &str) -> Words {
    match table.iter().find(|(own, _)| *own == code) {
        Some((_, phrase)) => phrase.clone().into(),
        None => code.replace('_', " ").into(),
    }
}
