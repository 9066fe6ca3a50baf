//! Finds the settings that `dev` does not honour and that could matter.

use std::sync::LazyLock;

use toml::{Table, Value, toml};

use super::reader::Reader;
use crate::tools::mails::KINDS;
use crate::tools::project::Project;

/// Settings and sections that other parts of `dev` read.
const READ_ELSEWHERE: &[&str] = &[
    "api.schemas",
    "auth.email.enable_confirmations",
    "auth.external.github",
    "db.seed",
];

/// These are about the Supabase CLI's own containers and tools, or things that `dev` chooses itself.
/// Realtime and Functions say that they are missing when they are called.
const NO_MATTER: &[&str] = &[
    "analytics",
    "api.db_pool",
    "api.external_url",
    "api.port",
    "auth.additional_redirect_urls",
    "auth.rate_limit",
    "auth.site_url",
    "db.health_timeout",
    "db.major_version",
    "db.migrations.schema_paths",
    "db.network_restrictions",
    "db.pooler",
    "db.port",
    "db.shadow_port",
    "db.ssl_enforcement",
    "edge_runtime",
    "experimental",
    "inbucket",
    "local_smtp",
    "project_id",
    "realtime",
    "remotes",
    "storage.s3_protocol",
    "storage.vector",
    "studio",
];

/// What `supabase init` or `postern init` writes, where `dev` may not honour it. Any setting that is
/// not here is unremarkable when it is off or empty.
static STOCK: LazyLock<Table> = LazyLock::new(|| {
    toml! {
        "api.enabled" = true
        "db.migrations.enabled" = true
        "auth.enabled" = true
        "auth.enable_refresh_token_rotation" = true
        "auth.refresh_token_reuse_interval" = 10
        "auth.email.enabled" = true
        "auth.mfa.max_enrolled_factors" = 10
    }
});

/// lite has no MFA and no linking, which Postern's own file turns on. The pages say so when asked.
const EITHER_WAY: &[&str] = &["auth.enable_manual_linking", "auth.mfa.totp"];

/// Once its switch is honoured, the rest of such a section is about a provider that `dev` stands in for.
const METHODS: &[&str] = &[
    "auth.mfa.phone",
    "auth.mfa.web_authn",
    "auth.passkey",
    "auth.sms",
];

pub fn names(reader: &Reader<'_>) -> Vec<String> {
    let mut names = Vec::new();
    for (name, value) in reader.project.sections() {
        collect(reader, name, value, &mut names);
    }
    names.extend(unusual_choices(reader.project).map(str::to_owned));
    names
}

/// Settings that `dev` chooses itself, where the project's choice is not one that would work here.
fn unusual_choices(project: &Project) -> impl Iterator<Item = &'static str> {
    let is_elsewhere = |url: &Value| {
        !url.as_str()
            .is_some_and(|url| url.contains("//localhost") || url.contains("//127.0.0.1"))
    };
    let is = |path: &'static str, is_unusual: &dyn Fn(&Value) -> bool| {
        project
            .setting(path)
            .is_some_and(is_unusual)
            .then_some(path)
    };
    let unusual = [
        is("auth.site_url", &is_elsewhere),
        is("auth.additional_redirect_urls", &|urls| {
            urls.as_array()
                .is_some_and(|urls| urls.iter().any(is_elsewhere))
        }),
        is("auth.external.github.enabled", &|enabled| {
            enabled.as_bool() == Some(false)
        }),
        is("db.major_version", &|version| {
            version.as_integer() != Some(17)
        }),
    ];
    unusual.into_iter().flatten()
}

fn collect(reader: &Reader<'_>, path: &str, value: &Value, names: &mut Vec<String>) {
    if reader.is_honoured(path) || is_quiet(path) {
        return;
    }
    let Some(section) = value.as_table() else {
        if !is_unremarkable(path, value) {
            names.push(path.to_owned());
        }
        return;
    };
    let is_partly_honoured = section
        .keys()
        .any(|key| reader.is_honoured(&format!("{path}.{key}")));
    match is_feature_on(path, section) {
        Some(true) if is_partly_honoured && METHODS.contains(&path) => {}
        Some(true) => names.push(path.to_owned()),
        Some(false) => {}
        None => {
            for (key, value) in section {
                collect(reader, &format!("{path}.{key}"), value, names);
            }
        }
    }
}

fn is_quiet(path: &str) -> bool {
    let template = path.strip_prefix("auth.email.template.");
    [READ_ELSEWHERE, NO_MATTER, EITHER_WAY]
        .concat()
        .contains(&path)
        || template.is_some_and(|name| KINDS.iter().any(|kind| kind.name() == name))
}

fn is_unremarkable(path: &str, value: &Value) -> bool {
    match (STOCK.get(path), value) {
        (Some(stock), _) => stock == value,
        (None, Value::Boolean(on)) => !on,
        (None, Value::String(text)) => text.is_empty(),
        (None, Value::Array(items)) => items.is_empty(),
        _ => false,
    }
}

/// For a section that is one optional feature, whether it is on. Such a section is named as a whole.
fn is_feature_on(path: &str, section: &Table) -> Option<bool> {
    let switches: &[&str] = match path {
        "api" | "auth" | "auth.email" | "db.migrations" => return None,
        "storage" if section.get("enabled") != Some(&false.into()) => return None,
        "functions" => return Some(!section.is_empty()),
        "auth.email.smtp" if !section.contains_key("enabled") => return Some(!section.is_empty()),
        "auth.sms" => &["enabled", "enable_signup"],
        _ => &["enabled", "enroll_enabled", "verify_enabled"],
    };
    let set = switches.iter().filter_map(|key| section.get(*key));
    // A switch that cannot be read, such as `env(NAME)`, may be on.
    set.map(|switch| switch.as_bool() != Some(false))
        .reduce(|one, other| one || other)
}
