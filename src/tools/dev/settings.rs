//! Postern's settings under `postern dev`.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use include_dir::{Dir, include_dir};
use jsonwebtoken::{EncodingKey, Header};
use serde_json::json;
use toml::{Table, toml};

use super::config_toml;
use super::data_folder::State;
use super::options::Options;
use crate::config::{self, Layers};
use crate::tools::bundled;
use crate::tools::project::Project;

static EXAMPLE_APP: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/examples/deck-builder");
const EXAMPLE_SETTINGS: &str = include_str!("example.toml");
pub const JWT_ISSUER: &str = "postern-dev";

/// The developer's settings, without anything that could point at a real project.
pub fn developers_settings(
    options: &Options,
    port: u16,
    state: &State,
    has_example_app: bool,
) -> Result<Layers> {
    let friendlier_defaults = toml! {
        [server]
        allowed_origins = ["http://localhost:5173"]
        [limits]
        exempt = ["127.0.0.1"]
        [drop_in]
        servers = ["127.0.0.1"]
    };
    let mut layers = Layers::new(is_replaced)?.table(friendlier_defaults);
    if options.auth_binary.is_some() {
        layers = layers.table(every_method());
    }
    if has_example_app {
        layers = layers.table(EXAMPLE_SETTINGS.parse()?);
    }
    let layers = layers.file(options.config.as_deref())?.environment()?;

    let merged = layers.merged()?;
    let setting = |section: &str, key: &str| merged.get(section)?.get(key)?.as_str();
    let public_url = match setting("server", "public_url") {
        // Kept, so that Postern can run behind a local proxy.
        Some(url) if config::is_loopback(url) => url.to_owned(),
        _ => format!("http://localhost:{port}"),
    };
    let metrics = on_loopback(setting("metrics", "listen").unwrap_or_default());
    let cookie_key = state.cookie_key.as_str();
    Ok(layers.table(toml! {
        [server]
        port = port
        public_url = public_url
        [session]
        keys = [cookie_key]
        [metrics]
        listen = metrics
    }))
}

fn every_method() -> Table {
    toml! {
        [auth]
        passkeys = true
        passkey_factor = true
        anonymous = true
        phone = true
        sso = true
        id_token = true
    }
}

/// Adds the database and keys of our own stack. Its other addresses are known once it has started.
pub fn with_own_stack(layers: Layers, options: &Options, state: &State) -> Result<Layers> {
    let role = if options.hosted_privileges {
        "hosted_postgres"
    } else {
        "postgres"
    };
    let database_url = format!(
        "postgres://{role}:{}@127.0.0.1:{}/postgres?sslmode=disable",
        state.database_password, state.ports.postgres
    );
    let jwt_secret = state.jwt_secret.as_str();
    let (publishable_key, secret_key) = (
        api_key("anon", jwt_secret)?,
        api_key("service_role", jwt_secret)?,
    );
    Ok(layers.table(toml! {
        [supabase]
        auth_url = "http://127.0.0.1"
        rest_url = "http://127.0.0.1"
        publishable_key = publishable_key
        secret_key = secret_key
        jwt_secret = jwt_secret
        [database]
        url = database_url
    }))
}

/// Tells Postern of the local Storage, and of the project's access token hook.
pub fn with_services(layers: Layers, project: &Project, state: &State) -> Result<Layers> {
    let has_own_storage = has_route(&routes(&layers)?, "/storage/v1");
    let storage_url = if has_own_storage || project.switch("storage.enabled") == Some(false) {
        String::new()
    } else {
        format!("http://127.0.0.1:{}", state.ports.storage)
    };
    let token_hook = config_toml::token_hook(project).unwrap_or_default();
    Ok(layers.table(toml! {
        [supabase]
        storage_url = storage_url
        access_token_hook = token_hook
    }))
}

/// Whether `dev` ignores the developer's value for this setting.
fn is_replaced(key: &str) -> bool {
    const PREFIXES: [&str; 7] = [
        "supabase.",
        "database.",
        "server.tls_",
        "server.host",
        "server.port",
        "session.keys",
        "limits.redis_url",
    ];
    PREFIXES.iter().any(|prefix| key.starts_with(prefix)) && !key.ends_with("timeout_seconds")
}

/// Moves a listening socket to 127.0.0.1. Any other text is left for validation to judge.
fn on_loopback(listen: &str) -> String {
    match listen.parse::<SocketAddr>() {
        Ok(socket) => format!("127.0.0.1:{}", socket.port()),
        Err(_) => listen.to_owned(),
    }
}

/// A legacy Supabase API key, which is a JWT for a role.
fn api_key(role: &str, jwt_secret: &str) -> Result<String> {
    const YEAR_2100: i64 = 4_102_444_800;
    let claims = json!({ "role": role, "iss": JWT_ISSUER, "exp": YEAR_2100 });
    Ok(jsonwebtoken::encode(
        &Header::default(),
        &claims,
        &EncodingKey::from_secret(jwt_secret.as_bytes())?,
    )?)
}

/// Serves the example app at `/`, unless the developer has a route there.
pub fn with_example_app(layers: Layers, data_dir: &Path) -> Result<Layers> {
    let mut routes = routes(&layers)?;
    if has_route(&routes, "/") {
        return Ok(layers);
    }
    let dir = data_dir.join("example");
    bundled::unpack(&EXAMPLE_APP, &dir)?;
    let dir = dir.display().to_string();
    routes.push(toml! { path = "/" dir = dir require = "none" }.into());
    let merged = layers.merged()?;
    let logo = merged
        .get("pages")
        .and_then(|pages| pages.get("logo_url")?.as_str());
    let logo = logo.filter(|own| !own.is_empty()).unwrap_or("/icon.svg");
    Ok(layers.table(toml! {
        routes = routes
        [pages]
        logo_url = logo
    }))
}

fn routes(layers: &Layers) -> Result<Vec<toml::Value>> {
    let merged = layers.merged()?;
    let routes = merged.get("routes").and_then(toml::Value::as_array);
    Ok(routes.cloned().unwrap_or_default())
}

fn has_route(routes: &[toml::Value], path: &str) -> bool {
    let mut paths = routes
        .iter()
        .filter_map(|route| route.get("path")?.as_str());
    paths.any(|own| own.trim_end_matches('/') == path.trim_end_matches('/'))
}
