//! A second factor, as an item of a list.

use super::view::{Form, Item, Phrase, Words};
use crate::flows::factors::{Factor, Kind};

pub fn factor_item(factor: Factor, remove: Form) -> Item {
    let kind = match factor.kind {
        Kind::Totp => Phrase::AuthenticatorApp,
        Kind::Phone => Phrase::Phone,
        Kind::Passkey => Phrase::Passkey,
    };
    let name = factor.name.filter(|name| !name.is_empty());
    let remove = remove
        .hidden("id", factor.id)
        .hidden("subject", name.as_deref().unwrap_or_default());
    Item::new(name.map_or(kind.clone().into(), Words::from))
        .detail(Some(kind))
        .detail(factor.phone_ending.map(|ending| format!("…{ending}")))
        .action(remove)
}
