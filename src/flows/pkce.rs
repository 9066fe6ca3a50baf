//! PKCE. Postern's own mail templates need none; Supabase's stock ones come back with a code.

use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::shared::error::Result;
use crate::state::session::FlowCookie;

pub fn challenge(verifier: &str) -> String {
    crypto::base64url(&crypto::sha256(verifier))
}

/// The verifier for a mail. A browser keeps one, so an earlier mail still works after a later one.
pub fn keep_mail_verifier(visit: &Visit) -> Result<String> {
    let verifier = mail_verifier(visit).map_or_else(crypto::random_token, Ok)?;
    visit.set_flow_cookie(
        FlowCookie::Mail,
        &verifier,
        visit.app.settings.auth.confirmation_link_seconds,
    )?;
    Ok(verifier)
}

pub fn mail_challenge(visit: &Visit) -> Result<String> {
    Ok(challenge(&keep_mail_verifier(visit)?))
}

pub fn mail_verifier(visit: &Visit) -> Option<String> {
    visit.flow_cookie(FlowCookie::Mail)
}
