//! An app's server calls Auth for all its visitors from one IP, so the gateway does its part of
//! limiting them, in drop-in mode.

use poem::http::Method;
use poem::{Request, Response};
use url::form_urlencoded;

use crate::flows::visit::Visit;
use crate::shared::error::Result;
use crate::web::pages;

/// Any of these may be a signup or a guess at a password.
pub fn count_signed_out_post(visit: &Visit) -> Result<()> {
    let (drop_in, limits) = (&visit.app.settings.drop_in, &visit.app.limits);
    if visit.is_safe || drop_in.servers.0.is_empty() {
        return Ok(());
    }
    limits.signed_out_post(&visit.requester, drop_in.signed_out_posts_per_minute)
}

/// While strangers have used up the limit on wrong links, a link must come with its e-mail address.
/// An app's own confirm route cannot ask for that, so its visitor is sent to our page.
pub async fn divert_mail_link(visit: &Visit, request: &Request) -> Result<Option<Response>> {
    let query = request.uri().query().unwrap_or_default();
    let has_link = form_urlencoded::parse(query.as_bytes()).any(|(name, _)| name == "token_hash");
    if request.method() != Method::GET || !has_link || !visit.app.limits.links_need_email().await? {
        return Ok(None);
    }
    let page = pages::own_page(visit, &format!("/confirm?{query}"));
    Ok(Some(pages::redirect(&page)))
}
