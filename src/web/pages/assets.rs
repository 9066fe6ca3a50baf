//! The pages' stylesheet and script.

use poem::http::header;
use poem::web::Path;
use poem::{Response, handler};

use crate::flows::visit::Visit;
use crate::shared::error::{Code, Result};

#[handler]
pub fn asset(Path(name): Path<String>, visit: Visit) -> Result<Response> {
    let (kind, body) = match name.as_str() {
        "pages.css" => (
            "text/css",
            format!(
                "{}{}",
                include_str!("assets/pages.css"),
                accent(&visit.app.settings.pages.accent_color)
            ),
        ),
        "pages.js" => (
            "text/javascript",
            include_str!("assets/pages.js").to_owned(),
        ),
        _ => return Err(Code::NotFound.into()),
    };
    Ok(Response::builder()
        .content_type(format!("{kind}; charset=utf-8"))
        .header(header::CACHE_CONTROL, "public, max-age=300")
        .body(body))
}

/// Text on the accent is black or white, whichever contrasts more by WCAG's measure.
fn accent(color: &str) -> String {
    let digits: Vec<u32> = color
        .chars()
        .filter_map(|digit| digit.to_digit(16))
        .collect();
    let channels = digits
        .chunks((digits.len() / 3).max(1))
        .map(|pair| f64::from(pair[0] * 16 + pair[pair.len() - 1]) / 255.0);
    let linear = channels.map(|value| {
        if value <= 0.04045 {
            value / 12.92
        } else {
            ((value + 0.055) / 1.055).powf(2.4)
        }
    });
    let luminance: f64 = linear
        .zip([0.2126, 0.7152, 0.0722])
        .map(|(value, weight)| value * weight)
        .sum();
    format!(
        "\n:root {{ --accent: {color}; --on-accent: {}; }}\n",
        if luminance > 0.179 { "#000" } else { "#fff" }
    )
}
