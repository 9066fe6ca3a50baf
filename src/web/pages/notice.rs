//! A message for the next page that a browser is shown.

use fluent_bundle::FluentArgs;

use serde::de::IgnoredAny;

use super::view::Words;
use crate::flows::look;
use crate::flows::visit::Visit;
use crate::shared::error::Result;
use crate::state::session::FlowCookie;
use crate::web::jar::Jar;

const SECONDS: u32 = 30;
/// Leaves room for the session's cookies in a proxy's header buffer.
const MOST_CHARS: usize = 200;

/// It is kept by its id where that says it all, since the next page may be in another language.
pub fn leave_notice(jar: &Jar, notice: impl Into<Words>) -> Result<()> {
    let (notice, language) = (notice.into(), look::language(&jar.visit));
    let kept = match notice.id() {
        Some(id) if language.words(id, &FluentArgs::new()).is_some() => id.to_owned(),
        _ => notice
            .in_language(language)
            .chars()
            .take(MOST_CHARS)
            .collect(),
    };
    jar.set(FlowCookie::Notice, &kept, SECONDS)
}

pub fn take_notice(jar: &Jar) -> Result<Option<Words>> {
    let Some(kept) = jar.visit.flow_cookie::<String>(FlowCookie::Notice) else {
        return Ok(None);
    };
    jar.clear(FlowCookie::Notice)?;
    let by_id = look::language(&jar.visit).words(&kept, &FluentArgs::new());
    Ok(Some(by_id.unwrap_or(kept).into()))
}

pub fn is_waiting(visit: &Visit) -> bool {
    visit
        .flow_cookie::<IgnoredAny>(FlowCookie::Notice)
        .is_some()
}
