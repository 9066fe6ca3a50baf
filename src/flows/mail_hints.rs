//! Tells the mail templates their reader's language, and the space that a link is for.
//!
//! Auth fills in the templates, and lets them read nothing of ours but the user's metadata.

use serde_json::{Map, Value, json};

use super::look;
use crate::flows::visit::Visit;
use crate::shared::catalogue::Language;
use crate::shared::error::{Error, best_effort};
use crate::shared::input::Email;
use crate::state::accounts;

pub const LANGUAGE: &str = "mail_language";
pub const SPACE: &str = "mail_space";

/// For a user whom this request may make.
pub fn add(visit: &Visit, metadata: &mut Map<String, Value>, space: Option<&str>) {
    if !visit.app.settings.pages.mail_hints {
        return;
    }
    let language = unless_usual(visit, look::of_browser(visit));
    for (key, value) in [(LANGUAGE, language), (SPACE, space)] {
        // What a caller gives under these names would be mailed to an address of their choice.
        metadata.remove(key);
        metadata.extend(value.map(|value| (key.to_owned(), value.into())));
    }
}

/// For the user who has this address, if there is one, before they are mailed at their own request.
pub async fn leave(visit: &Visit, email: &Email, space: Option<&str>) {
    store(visit, email, look::of_browser(visit), space).await;
}

/// Before a mail that someone else has asked for, whose browser says nothing of its reader.
pub async fn leave_for_another(visit: &Visit, email: &Email) {
    store(visit, email, None, None).await;
}

/// For the signed-in user.
pub async fn leave_for_own(visit: &Visit, email: Option<&str>) {
    if let Some(email) = email.and_then(|email| Email::stored(email).ok()) {
        leave(visit, &email, None).await;
    }
}

async fn store(visit: &Visit, email: &Email, of_browser: Option<&Language>, space: Option<&str>) {
    let app = &visit.app;
    if !app.settings.pages.mail_hints {
        return;
    }
    let storing = async {
        let Some(user) = accounts::user_with_email(&app.db, email).await? else {
            return Ok(());
        };
        let usual = &app.settings.preferences.language;
        let chosen = accounts::look::of_user(&app.db, user.id, usual).await?;
        let chosen = chosen.language.and_then(|tag| app.catalogue.find(&tag));
        let mut hints = json!({ SPACE: space });
        if let Some(language) = chosen.or(of_browser) {
            hints[LANGUAGE] = json!(unless_usual(visit, Some(language)));
        }
        accounts::look::patch_metadata(&app.db, user.id, &hints).await?;
        Ok::<_, Error>(())
    };
    best_effort("tell the mail templates a language", storing.await);
}

fn unless_usual<'a>(visit: &Visit, language: Option<&'a Language>) -> Option<&'a str> {
    let tag = language?.tag.as_str();
    (tag != visit.app.catalogue.usual.tag).then_some(tag)
}
