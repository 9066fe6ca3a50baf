//! Trips to an OAuth provider. Each has a cookie of its own, so that several tabs can be on one.

use super::jar::Jar;
use crate::flows::access::Proved;
use crate::flows::oauth::{self, Trip};
use crate::flows::{identities, sso, visit::Visit};
use crate::shared::error::Result;
use crate::state::session::{FlowCookie, Tagged};

/// Auth's own limit is shorter. This one is for remembering `next` when that has passed.
const TRIP_SECONDS: u32 = 1800;
/// Abandoned trips must not pile up until the request's headers are too large.
const MOST_EARLIER_TRIPS: usize = 4;
const MOST_EARLIER_BYTES: usize = 2000;

/// Returns the provider's URL.
pub async fn start(jar: &Jar, provider: &str, input: oauth::Start) -> Result<String> {
    let callback = callback_url(&jar.visit);
    keep(
        jar,
        oauth::start(&jar.visit, provider, input, &callback, None).await?,
    )
}

/// Returns the provider's URL, for the same browser to open.
pub async fn link(jar: &Jar, owner: &Proved, input: identities::LinkProvider) -> Result<String> {
    keep(
        jar,
        identities::link(owner, input, &callback_url(&jar.visit)).await?,
    )
}

/// Returns the identity provider's URL, for the same browser to open.
pub async fn start_sso(jar: &Jar, input: sso::SsoStart) -> Result<String> {
    keep(
        jar,
        sso::start(&jar.visit, input, &callback_url(&jar.visit)).await?,
    )
}

pub async fn finish(jar: &Jar, arrival: oauth::Arrival<'_>) -> Result<oauth::Return> {
    let (tags, trips): (Vec<_>, Vec<_>) = under_way(&jar.visit)
        .into_iter()
        .map(|cookie| (cookie.tag, cookie.content))
        .unzip();
    let finished = oauth::finish(&jar.visit, &trips, arrival).await;
    if let Some(tag) = finished.trip.and_then(|index| tags.get(index)) {
        jar.clear_tagged(FlowCookie::OAuth, tag)?;
    }
    Ok(finished)
}

fn callback_url(visit: &Visit) -> String {
    format!("{}/api/auth/callback", visit.origin())
}

fn under_way(visit: &Visit) -> Vec<Tagged<Trip>> {
    let cookies = &visit.app.sessions.cookies;
    cookies.read_tagged(visit.cookie_header(), FlowCookie::OAuth)
}

fn keep(jar: &Jar, departure: oauth::Departure) -> Result<String> {
    let mut bytes = 0;
    for (index, earlier) in under_way(&jar.visit).iter().enumerate() {
        bytes += earlier.bytes;
        if index >= MOST_EARLIER_TRIPS || bytes > MOST_EARLIER_BYTES {
            jar.clear_tagged(FlowCookie::OAuth, &earlier.tag)?;
        }
    }
    let tag = format!("_{:08x}", uuid::Uuid::new_v4().as_fields().0);
    jar.set_tagged(FlowCookie::OAuth, &tag, &departure.trip, TRIP_SECONDS)?;
    Ok(departure.provider_url)
}
