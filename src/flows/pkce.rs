//! PKCE. Postern's own mail templates need none; Supabase's stock ones come back with a code.

use crate::flows::visit::Visit;
use crate::shared::crypto;
use crate::state::session::FlowCookie;

/// How a mail with one of Supabase's stock templates finds its way back. The skin supplies it.
pub struct MailLinks {
    pub confirm_url: String,
    pub reset_url: String,
    /// A secret that only the asking browser has.
    pub browser: String,
    /// The same, unless the client has a PKCE verifier of its own.
    pub verifier: String,
}

pub fn challenge(verifier: &str) -> String {
    crypto::base64url(&crypto::sha256(verifier))
}

/// The verifier that this browser kept from asking for a mail.
pub fn mail_verifier(visit: &Visit) -> Option<String> {
    visit.flow_cookie(FlowCookie::Mail)
}
