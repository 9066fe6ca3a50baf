//! What every request for a text message to a typed number goes through.

use crate::flows::visit::Visit;
use crate::shared::error::{Error, Result};
use crate::shared::input::{self, Phone, given};
use crate::shared::message::Message;
use crate::state::limits::Used;

/// Counts a text against the limits, if it may be sent to this number.
pub async fn allow(visit: &Visit, phone: &Phone) -> Result<Vec<Used>> {
    let prefixes = &visit.app.settings.auth.phone_prefixes;
    if !prefixes.is_empty()
        && !prefixes
            .iter()
            .any(|prefix| phone.as_str().starts_with(prefix))
    {
        return Err(Error::field("phone", Message::PhoneCountryOff));
    }
    visit.app.limits.text(phone, &visit.requester).await
}

pub fn channel(text: &Option<String>) -> Result<Option<&'static str>> {
    given(text)
        .map(|text| input::choice("channel", text, &["sms", "whatsapp"]))
        .transpose()
}
