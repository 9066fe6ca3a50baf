//! Draws a QR code.

use qrcodegen::{QrCode, QrCodeEcc};

use super::page::Block;

const QUIET_ZONE: i32 = 3;

/// None if the text is too long for one.
pub fn qr_code(text: &str) -> Option<Block> {
    let code = QrCode::encode_text(text, QrCodeEcc::Medium).ok()?;
    let places = (0..code.size()).flat_map(|y| (0..code.size()).map(move |x| (x, y)));
    let squares = places
        .filter(|(x, y)| code.get_module(*x, *y))
        .map(|(x, y)| format!("M{} {}h1v1h-1z", x + QUIET_ZONE, y + QUIET_ZONE));
    Some(Block::QrCode {
        side: code.size() + 2 * QUIET_ZONE,
        path: squares.collect(),
    })
}
