//! The HTTP client for Postern's own calls.

use std::time::Duration;

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Under the five seconds after which Node and uvicorn close an idle connection.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// The one client for Postern's own calls. Callers set their overall time limit.
#[expect(clippy::disallowed_methods)]
pub fn http_client() -> anyhow::Result<reqwest::Client> {
    let builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        .no_proxy()
        .http1_only()
        .connect_timeout(CONNECT_TIMEOUT)
        .pool_idle_timeout(IDLE_TIMEOUT);
    Ok(builder.build()?)
}

/// Why a call failed, without its URL, whose query may hold a secret.
pub fn describe(error: reqwest::Error) -> String {
    crate::shared::error::chain(&error.without_url())
}
