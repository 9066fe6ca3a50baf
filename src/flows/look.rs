//! The language and theme in which a visitor sees the pages.

use crate::flows::visit::Visit;
use crate::shared::catalogue::Language;
use crate::shared::error::best_effort;
use crate::state::accounts::look;

/// Reads the preferences of the cookie's user. It does not resume their session, so it changes nothing.
pub async fn learn(visit: &Visit) {
    let app = &visit.app;
    let Some(proof) = visit.session_proof().filter(|_| !app.db.is_down()) else {
        return;
    };
    // Pages are not limited, so a cookie that has been signed out must cost no query.
    if !matches!(app.sessions.find(proof.session_id).await, Ok(Some(_))) {
        return;
    }
    let usual = &app.settings.preferences.language;
    let reading = look::of_session(&app.db, proof.session_id, usual).await;
    if let Some(saved) = best_effort("read a user's language and theme", reading) {
        *visit.saved_look.lock() = saved;
    }
}

/// By the user's preference, then the browser's, then the project's.
pub fn language(visit: &Visit) -> &Language {
    let catalogue = &visit.app.catalogue;
    let saved = visit.saved_look.lock().language.clone();
    saved
        .and_then(|tag| catalogue.find(&tag))
        .or_else(|| of_browser(visit))
        .unwrap_or(&catalogue.usual)
}

pub fn of_browser(visit: &Visit) -> Option<&Language> {
    let header = visit.accept_language.as_ref()?.to_str().ok()?;
    visit.app.catalogue.accepted(header)
}

pub fn has_chosen_language(visit: &Visit) -> bool {
    visit.saved_look.lock().language.is_some()
}

/// `light` or `dark`. None follows the device.
pub fn theme(visit: &Visit) -> Option<&'static str> {
    let settings = &visit.app.settings;
    // Such a stylesheet's colours follow the device, and could match our text's.
    if !settings.pages.stylesheet_url.is_empty() && !settings.pages.stylesheet_has_themes {
        return None;
    }
    let saved = visit.saved_look.lock().theme.clone();
    let wanted = saved.as_ref().unwrap_or(&settings.preferences.theme);
    ["light", "dark"].into_iter().find(|theme| theme == wanted)
}
