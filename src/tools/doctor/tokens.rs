//! Whether Postern can verify Auth's JWTs, and PostgREST accepts those that Postern signs.

use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::json;
use uuid::Uuid;

use super::http::{ask_postgrest, get};
use super::report::Report;
use crate::config;
use crate::shared::clock;
use crate::state::app::App;
use crate::supabase::{Jwt, Requester, Signer};

pub async fn check_verifying(report: &mut Report, app: &App) {
    check_keys(report, app).await;
    check_issuer(report, app).await;
}

async fn check_keys(report: &mut Report, app: &App) {
    let settings = &app.settings.supabase;
    let jwks = app
        .auth
        .jwks(&Requester::postern())
        .await
        .unwrap_or_default();
    let published = jwks["keys"].as_array().into_iter().flatten();
    let usable = published
        .filter(|key| key["kid"].is_string() && (key["crv"] == "P-256" || key["kty"] == "RSA"))
        .count();
    match (secret_signed_the_keys(settings), usable, settings.jwt_secret.get()) {
        (Some(false), ..) => report.fail(
            "jwt",
            "supabase.jwt_secret did not sign this project's API keys, so it will not verify its tokens",
            "Copy the legacy JWT secret again from the project's JWT Keys page, or leave it empty.",
        ),
        (_, 1.., _) => report.ok("jwt", format!("verified locally by Auth's published keys ({usable})")),
        (_, 0, Some(_)) => report.ok("jwt", "verified locally by supabase.jwt_secret"),
        (_, 0, None) => report.warn(
            "jwt",
            "Auth publishes no key and no secret is set, so each new bearer token costs a call to Auth",
            "Set SUPABASE_JWT_SECRET, or move the project to asymmetric signing keys.",
        ),
    }
}

async fn check_issuer(report: &mut Report, app: &App) {
    let settings = &app.settings.supabase;
    let url = format!("{}/.well-known/openid-configuration", settings.auth_url);
    let discovery = get(app, &url, &settings.publishable_key, None)
        .await
        .map(|reply| reply.body)
        .unwrap_or_default();
    let expected = if settings.jwt_issuer.is_empty() {
        &settings.auth_url
    } else {
        &settings.jwt_issuer
    };
    match discovery["issuer"]
        .as_str()
        .filter(|issuer| !issuer.is_empty())
    {
        Some(issuer) if issuer == expected => report.ok("jwt issuer", issuer),
        Some(issuer) => report.fail(
            "jwt issuer",
            format!(
                "Auth's is {issuer:?} and Postern expects {expected:?}, so no sign-in will work"
            ),
            format!("Set supabase.jwt_issuer = {issuer:?}."),
        ),
        None => {
            let or_none = if settings.jwt_issuer.is_empty() {
                ", or none"
            } else {
                ""
            };
            report.check_manually("JWT issuer", format!("{expected}{or_none}"));
        }
    }
}

/// Tests `jwt_secret` against a legacy API key, which is a JWT signed with the same secret as
/// users' tokens. None if there is no secret or no legacy key.
fn secret_signed_the_keys(settings: &config::Supabase) -> Option<bool> {
    let secret = DecodingKey::from_secret(settings.jwt_secret.get()?.as_bytes()).ok()?;
    let is_legacy = |key: &&str| {
        jsonwebtoken::decode_header(key).is_ok_and(|header| header.alg == Algorithm::HS256)
    };
    let key = [&settings.publishable_key, &settings.secret_key]
        .into_iter()
        .map(|key| key.expose())
        .find(is_legacy)?;
    let mut validation = Validation::new(Algorithm::HS256);
    validation.validate_exp = false;
    validation.validate_aud = false;
    validation.required_spec_claims.clear();
    Some(jsonwebtoken::decode::<serde::de::IgnoredAny>(key, &secret, &validation).is_ok())
}

/// Checks that PostgREST accepts a token that Postern signs, for a made-up user.
pub async fn check_signing(report: &mut Report, app: &App) {
    let settings = &app.settings.supabase;
    let name = if settings.signing_key.get().is_some() {
        "supabase.signing_key"
    } else {
        "supabase.jwt_secret"
    };
    let claims =
        json!({ "sub": Uuid::new_v4(), "role": "authenticated", "exp": clock::now() + 120 });
    let Some(jwt) = sign(settings, claims) else {
        return;
    };
    match ask_postgrest(app, Some(&jwt)).await {
        Ok(reply) if reply.status == 200 => {
            report.ok("jwt signing", format!("PostgREST accepts tokens signed with {name}"))
        }
        Ok(reply) if reply.is_refusal() => report.fail(
            "jwt signing",
            format!("PostgREST refuses a token signed with {name} ({})", reply.code()),
            "Use a key that is current on the project's JWT Keys page, and check supabase.jwt_audience.",
        ),
        Ok(reply) => report.fail(
            "postgrest",
            format!("a signed-in user cannot read user_preferences (status {} {})", reply.status, reply.code()),
            "Grant select and update on it to authenticated, and run `postern rls probe`.",
        ),
        Err(cause) => report.fail("postgrest", format!("it did not answer ({cause})"), "See PostgREST's log."),
    }
}

/// Compares the database's guard setting with what PostgREST does, by sending it a token whose
/// session does not exist. Without a signing key, only the setting is reported.
pub async fn check_guard(report: &mut Report, app: &App) {
    let claims = json!({ "sub": Uuid::new_v4(), "session_id": Uuid::new_v4(), "role": "authenticated", "exp": clock::now() + 120 });
    let jwt = sign(&app.settings.supabase, claims);
    let reply = match &jwt {
        Some(jwt) => ask_postgrest(app, Some(jwt)).await.ok(),
        None => None,
    };
    let is_enforced = reply.and_then(|reply| match (reply.status, reply.code()) {
        (_, "PT401") => Some(true),
        (200, _) => Some(false),
        _ => None,
    });
    match (report.guard_in_database, is_enforced) {
        (Some(true), Some(false)) => report.fail(
            "guard",
            "it is set in the database, but PostgREST admits a JWT that has no session",
            "Run `notify pgrst, 'reload config'`, and check that PostgREST reads its settings from the database.",
        ),
        (_, Some(true)) | (Some(true), None) => report.ok("guard", "on: a JWT needs its Postern session or API token"),
        (Some(false), _) | (_, Some(false)) => report
            .ok("guard", "off: a JWT taken straight from Auth works. To turn it on: select postern.set_guard(true);"),
        (None, None) => {}
    }
}

/// None if the settings have no key that can sign.
fn sign(settings: &config::Supabase, claims: serde_json::Value) -> Option<Jwt> {
    let signer = Signer::new(settings).ok().flatten()?;
    signer.sign(claims).ok()
}
