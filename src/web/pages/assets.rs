//! The pages' stylesheet, scripts and default icon.

use poem::http::header;
use poem::web::Path;
use poem::{Response, handler};

use crate::flows::visit::Visit;
use crate::shared::error::{Code, Result};

const SCRIPT: &str = "text/javascript";

#[handler]
pub fn asset(Path(name): Path<String>, visit: Visit) -> Result<Response> {
    let brand = &visit.app.settings.pages;
    let (accent, on_accent) = (&brand.accent_color, brand.color_on_accent());
    let (kind, body) = match name.as_str() {
        "pages.css" => (
            "text/css",
            format!(
                "{}\n:root {{ --accent: {accent}; --on-accent: {on_accent}; }}\n",
                include_str!("assets/pages.css"),
            ),
        ),
        "icon.svg" => (
            "image/svg+xml",
            format!(
                include_str!("assets/icon.svg"),
                accent = accent,
                on_accent = on_accent
            ),
        ),
        "pages.js" => (SCRIPT, include_str!("assets/pages.js").into()),
        "forms.js" => (SCRIPT, include_str!("assets/forms.js").into()),
        "passkeys.js" => (SCRIPT, include_str!("assets/passkeys.js").into()),
        _ => return Err(Code::NotFound.into()),
    };
    Ok(Response::builder()
        .content_type(format!("{kind}; charset=utf-8"))
        .header(header::CACHE_CONTROL, "public, max-age=300")
        .body(body))
}
