//! Who tries what: the words that `rls.toml` and the probe share.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Actor {
    #[serde(alias = "anon")]
    Anonymous,
    /// The signed-in user whose row is tried.
    Owner,
    /// Another signed-in user.
    Stranger,
    /// Someone who has signed in anonymously. Their role is `authenticated`.
    #[serde(rename = "anonymous_user")]
    AnonymousUser,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Select,
    Insert,
    Update,
    Delete,
    /// Insert a row in the owner's name.
    Impersonate,
    /// Make the owner's row the stranger's.
    Reassign,
    /// Add oneself to the owner's group, or a row of one's own under the owner's private parent.
    Join,
}

impl Actor {
    /// Those that are always tried.
    pub const ALL: [Self; 3] = [Self::Anonymous, Self::Owner, Self::Stranger];

    pub fn name(self) -> &'static str {
        match self {
            Self::Anonymous => "anonymous",
            Self::Owner => "owner",
            Self::Stranger => "stranger",
            Self::AnonymousUser => "anonymous_user",
        }
    }

    /// The subject of a sentence.
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Anonymous => "An anonymous caller",
            Self::Owner => "An owner",
            Self::Stranger => "Any signed-in user",
            Self::AnonymousUser => "An anonymous user",
        }
    }

    pub fn role(self) -> &'static str {
        if self == Self::Anonymous {
            "anon"
        } else {
            "authenticated"
        }
    }
}

impl Action {
    pub fn name(self) -> &'static str {
        match self {
            Self::Select => "select",
            Self::Insert => "insert",
            Self::Update => "update",
            Self::Delete => "delete",
            Self::Impersonate => "impersonate",
            Self::Reassign => "reassign",
            Self::Join => "join",
        }
    }

    /// The verb in a sentence such as "An owner can ... their row".
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Select => "read",
            Self::Insert => "insert",
            Self::Update => "update",
            Self::Delete => "delete",
            Self::Impersonate => "insert",
            Self::Reassign => "change the owner of",
            Self::Join => "join the group of",
        }
    }
}
