//! Decides whose details an account gets when several people have signed up with its address.
//! Whether they disagree is judged by `postern.signup_is_contested`, which a trigger needs too.

use serde::Deserialize;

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
    /// What the first registrant gave, which Auth has in the user's metadata.
    pub first_profile: Profile,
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
        let first = attempts.iter().find(|attempt| attempt.is_first);
        let profile_of = |attempt: Option<&Attempt>| {
            attempt
                .map(|attempt| attempt.profile.clone())
                .unwrap_or_default()
        };
        Some(Self {
            contested,
            profile: profile_of(owners),
            first_profile: profile_of(first),
            password_hash: owners
                .filter(|_| !contested)
                .and_then(|attempt| attempt.password_hash.clone()),
        })
    }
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
                password_hash: Some(who.into()),
                is_first: who == "ann",
                is_from_this_browser: who == browser,
                contested,
            });
            let settlement = Settlement::of(&attempts).unwrap();
            assert_eq!(settlement.profile.username.as_deref(), name);
            assert_eq!(settlement.password_hash.as_deref(), password);
            assert_eq!(settlement.first_profile.username.as_deref(), Some("ann"));
        }
        assert!(Settlement::of(&[]).is_none());
    }
}
