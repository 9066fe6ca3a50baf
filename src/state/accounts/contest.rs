//! Decides whose details an account gets when several people have signed up with its address.
//! Whether they disagree is judged by `postern.signup_is_contested`, which a trigger needs too.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::Profile;

/// Whether an address can be registered.
#[derive(Clone, Copy, PartialEq)]
pub enum Availability {
    Free,
    /// Somebody has registered it, and nobody has confirmed it.
    Pending,
    Taken,
}

/// A row of `postern.signups`.
#[derive(Deserialize)]
pub(super) struct Attempt {
    #[serde(flatten)]
    profile: Profile,
    /// JSON.
    metadata: String,
    password_hash: Option<String>,
    is_first: bool,
    is_from_this_browser: bool,
    contested: bool,
}

/// What the attempts on an address add up to.
pub struct Settlement {
    pub contested: bool,
    /// Empty unless it is known to be the owner's.
    pub profile: Profile,
    /// Turns the first registrant's metadata, which Auth has kept, into the owner's. A null removes a key.
    pub metadata_changes: Map<String, Value>,
    pub(super) password_hash: Option<String>,
}

/// The `kind` of a new attempt. `repeats_password` is None if there has been no attempt before.
pub(super) fn attempt_kind(
    availability: Availability,
    repeats_password: Option<bool>,
) -> &'static str {
    match (availability, repeats_password) {
        (Availability::Taken, _) => "decoy",
        (_, Some(true)) => "repeat",
        (Availability::Free, None) => "first",
        _ => "rival",
    }
}

impl Settlement {
    /// `attempts` are oldest first. None if there are none.
    pub(super) fn of(attempts: &[Attempt]) -> Option<Self> {
        let contested = attempts.first()?.contested;
        // Where attempts disagree, only one from the browser that is confirming can be the owner's.
        let owners = attempts
            .iter()
            .rfind(|attempt| !contested || attempt.is_from_this_browser);
        let metadata_changes = if contested {
            metadata_changes(attempts, owners)
        } else {
            Map::new()
        };
        Some(Self {
            contested,
            profile: owners.map(|own| own.profile.clone()).unwrap_or_default(),
            metadata_changes,
            password_hash: owners
                .filter(|_| !contested)
                .and_then(|attempt| attempt.password_hash.clone()),
        })
    }
}

impl Attempt {
    /// Nothing that a stranger gave may fail the owner's sign-in.
    fn metadata(&self) -> Map<String, Value> {
        serde_json::from_str(&self.metadata).unwrap_or_default()
    }

    /// As Auth was given it.
    fn whole_metadata(&self) -> Map<String, Value> {
        let mut metadata = self.metadata();
        for (name, value) in self.profile.fields() {
            metadata.extend(value.map(|value| (name.to_owned(), json!(value))));
        }
        metadata
    }
}

fn metadata_changes(attempts: &[Attempt], owners: Option<&Attempt>) -> Map<String, Value> {
    let first = attempts.iter().find(|attempt| attempt.is_first);
    let at_auth = first.map(Attempt::whole_metadata).unwrap_or_default();
    let wanted = match (owners, first) {
        (Some(owners), _) => owners.whole_metadata(),
        (None, Some(first)) => undisputed(first, attempts),
        (None, None) => Map::new(),
    };
    let keys = at_auth.keys().chain(wanted.keys());
    keys.filter(|key| at_auth.get(*key) != wanted.get(*key))
        .map(|key| (key.clone(), json!(wanted.get(key))))
        .collect()
}

/// The app's own values that every signup gave alike. A signup made by an app's server has no known
/// browser, and must not lose them all just because its user asked for a reset before confirming.
fn undisputed(first: &Attempt, attempts: &[Attempt]) -> Map<String, Value> {
    let mut kept = first.metadata();
    for (name, _) in first.profile.fields() {
        kept.remove(name);
    }
    for signup in attempts
        .iter()
        .filter(|attempt| attempt.password_hash.is_some())
    {
        let given = signup.metadata();
        kept.retain(|key, value| given.get(key) == Some(value));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_attempt_on_a_free_address_can_be_the_first() {
        for (availability, repeats_password, expected) in [
            (Availability::Free, None, "first"),
            (Availability::Free, Some(false), "rival"),
            (Availability::Pending, None, "rival"),
            (Availability::Pending, Some(false), "rival"),
            (Availability::Pending, Some(true), "repeat"),
            (Availability::Taken, Some(true), "decoy"),
            (Availability::Taken, None, "decoy"),
        ] {
            assert_eq!(attempt_kind(availability, repeats_password), expected);
        }
    }

    #[test]
    fn a_contested_address_keeps_no_password_and_only_the_confirming_browsers_names() {
        // Ann signed up first and Bob second. Then: whose browser confirms, and whose name and password are kept.
        for (contested, browser, name, password) in [
            (false, "elsewhere", Some("bob"), Some("bob")),
            (false, "ann", Some("bob"), Some("bob")),
            (true, "ann", Some("ann"), None),
            (true, "bob", Some("bob"), None),
            (true, "elsewhere", None, None),
        ] {
            let attempts = ["ann", "bob"].map(|who| Attempt {
                profile: Profile {
                    username: Some(who.into()),
                    ..Profile::default()
                },
                metadata: json!({ "plan": 1, who: true }).to_string(),
                password_hash: Some(who.into()),
                is_first: who == "ann",
                is_from_this_browser: who == browser,
                contested,
            });
            let settlement = Settlement::of(&attempts).unwrap();
            assert_eq!(settlement.profile.username.as_deref(), name);
            assert_eq!(settlement.password_hash.as_deref(), password);
            let changes = match name.filter(|_| contested) {
                Some("bob") => json!({ "username": "bob", "ann": null, "bob": true }),
                None if contested => json!({ "username": null, "ann": null }),
                _ => json!({}),
            };
            assert_eq!(Value::Object(settlement.metadata_changes), changes);
        }
        assert!(Settlement::of(&[]).is_none());
    }
}
