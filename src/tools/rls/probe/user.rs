//! The made-up users that the probe acts as, and their tokens.

use anyhow::{Result, anyhow, ensure};
use serde_json::{Value, json};
use uuid::Uuid;

use super::claims::{self, TokenShape};
use super::session::{Session, literal};
use crate::tools::rls::catalogue::{Column, UserAttribute};

/// Signup triggers often require one of these.
const NAME_KEYS: [&str; 7] = [
    "name",
    "full_name",
    "display_name",
    "first_name",
    "last_name",
    "username",
    "user_name",
];

#[derive(Clone)]
pub struct User {
    pub id: String,
    pub email: String,
    /// The id of their tenant, where a claim names it.
    tenant: Uuid,
    claims: Value,
    /// SQL that sets the JWT claims, after which `auth.uid()` is this user.
    pub claims_sql: String,
}

impl User {
    /// A user who has not signed up yet.
    pub fn new(shape: &TokenShape) -> Self {
        let id = Uuid::new_v4().to_string();
        let name = format!("probe{}", &id[..8]);
        let email = format!("{name}@example.com");
        let keys = NAME_KEYS
            .into_iter()
            .chain(shape.required_metadata.iter().map(String::as_str));
        // Users get aal2: anyone can enrol a second factor, so requiring one stops no stranger.
        let claims = json!({
            "sub": id, "email": email, "role": "authenticated", "aud": "authenticated", "aal": "aal2",
            "is_anonymous": false, "app_metadata": { "provider": "email", "providers": ["email"] },
            "user_metadata": keys.map(|key| (key, name.as_str())).collect::<Value>(),
            "session_id": Uuid::new_v4(),
        });
        let user = Self {
            id,
            email,
            tenant: Uuid::new_v4(),
            claims,
            claims_sql: String::new(),
        };
        user.with_token(shape, |_| {})
    }

    /// The same user, with the claims that name their tenant.
    pub fn in_own_tenant(&self, shape: &TokenShape) -> Self {
        self.with_token(shape, |token| {
            for (path, claim) in &shape.tenant_claims {
                let value = if claim.is_number {
                    json!(self.tenant_number())
                } else {
                    json!(self.tenant)
                };
                claims::set(
                    token,
                    path,
                    if claim.is_list { json!([value]) } else { value },
                );
            }
        })
    }

    /// The same user, with one more claim.
    pub fn with_claim(&self, shape: &TokenShape, path: &[String], value: Value) -> Self {
        self.with_token(shape, |token| claims::set(token, path, value))
    }

    fn with_token(&self, shape: &TokenShape, change: impl FnOnce(&mut Value)) -> Self {
        let mut user = self.clone();
        change(&mut user.claims);
        user.claims_sql = claims_sql(&user.claims);
        if shape.hook.is_some() || shape.follows_metadata {
            let hook = shape.hook.as_deref().unwrap_or("to_jsonb");
            let id = literal(&user.id);
            let refresh = format!(
                include_str!("../../../../sql/auth/probe_token.sql"),
                id = id,
                hook = hook
            );
            let code = refresh
                .lines()
                .filter(|line| !line.starts_with("--"))
                .map(str::trim);
            user.claims_sql += &format!(" do {};", literal(&code.collect::<Vec<_>>().join(" ")));
        }
        user
    }

    /// What a column that identifies a user holds for this one.
    pub fn value_for(&self, column: &Column) -> Option<String> {
        Some(match column.user_attribute? {
            UserAttribute::Id => self.id.clone(),
            UserAttribute::Email => self.email.clone(),
            UserAttribute::Tenant if column.category == 'N' => self.tenant_number().to_string(),
            UserAttribute::Tenant => self.tenant.to_string(),
        })
    }

    /// Far above the numbers in use, and below those of the probe's other rows.
    fn tenant_number(&self) -> u32 {
        1_900_000_000 + self.tenant.as_fields().0 % 100_000_000
    }

    pub fn signup_sql(&self) -> String {
        let metadata = ["user_metadata", "app_metadata"].map(|kind| self.claims[kind].to_string());
        let values = [&self.id, &self.email, &metadata[0], &metadata[1]]
            .map(|text| literal(text))
            .join(", ");
        let sql = format!(
            include_str!("../../../../sql/auth/probe_user.sql"),
            values = values
        );
        sql.lines()
            .filter(|line| !line.starts_with("--"))
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// Adds the user as a signup would, so that the project's own triggers give them their rows.
    pub async fn sign_up(self, session: &Session<'_>) -> Result<Self> {
        let result = session
            .run_and_keep_past_triggers(&self.signup_sql())
            .await?;
        let statements = result
            .map_err(|error| anyhow!("cannot add a user to auth.users: {}", error.message()))?;
        ensure!(
            statements.iter().any(|statement| statement.row_count == 1),
            "cannot add a user to auth.users: a trigger drops the row"
        );
        Ok(self)
    }

    /// SQL that sets the claims, without what policies seldom read. For a person to read.
    pub fn brief_claims_sql(&self) -> String {
        if self.claims_sql != claims_sql(&self.claims) {
            return self.claims_sql.clone();
        }
        let mut claims = self.claims.clone();
        if let Some(metadata) = claims["user_metadata"].as_object_mut() {
            metadata.retain(|key, _| !NAME_KEYS.contains(&key.as_str()));
        }
        if let Some(all) = claims.as_object_mut() {
            let is_usual = |value: &Value| {
                *value == json!({})
                    || *value == json!({ "provider": "email", "providers": ["email"] })
            };
            all.retain(|key, value| key != "session_id" && key != "aud" && !is_usual(value));
        }
        format!(
            "set local request.jwt.claims = {};",
            literal(&claims.to_string())
        )
    }
}

/// Clears the claims, as on the Auth server's own connection.
pub const NO_CLAIMS_SQL: &str = "reset request.jwt.claims; reset request.jwt.claim.sub; \
    reset request.jwt.claim.role; reset request.jwt.claim.email;";

pub fn anonymous_claims_sql() -> String {
    claims_sql(&json!({ "role": "anon" }))
}

/// Sets the claims as one JSON setting, and also one by one for older versions of `auth.uid()`,
/// `auth.role()` and `auth.email()`.
fn claims_sql(claims: &Value) -> String {
    let each = ["sub", "role", "email"].map(|name| {
        format!(
            "set local request.jwt.claim.{name} = {};",
            literal(claims[name].as_str().unwrap_or_default())
        )
    });
    format!(
        "set local request.jwt.claims = {}; {}",
        literal(&claims.to_string()),
        each.concat()
    )
}
