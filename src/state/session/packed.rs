//! A session as the cache keeps it: one allocation of about 80 bytes, where the struct takes 300.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::sightings::Sightings;
use super::{Session, User};
use crate::shared::error::{Error, Result};

/// It never leaves the process, so its layout is free to change.
#[derive(Clone)]
pub struct PackedSession(Box<[u8]>);

impl PackedSession {
    pub fn new(session: &Session) -> Result<Self> {
        #[derive(Serialize)]
        struct Packing<'a>(#[serde(with = "SessionLayout")] &'a Session);

        let bytes = postcard::to_allocvec(&Packing(session)).map_err(Error::internal)?;
        // Copied, because shrinking would keep the larger allocation.
        Ok(Self(bytes.as_slice().into()))
    }

    pub fn unpack(&self, id: Uuid) -> Result<Arc<Session>> {
        let mut bytes = postcard::Deserializer::from_bytes(&self.0);
        let session = SessionLayout::deserialize(&mut bytes).map_err(Error::internal)?;
        Ok(Arc::new(Session { id, ..session }))
    }

    /// Read without unpacking the rest. No session has generation 0.
    pub fn generation(&self) -> i64 {
        postcard::from_bytes(&self.0).unwrap_or(0)
    }
}

/// The compiler checks that this has every field of `Session`.
#[derive(Deserialize, Serialize)]
#[serde(remote = "Session")]
struct SessionLayout {
    /// First, for `PackedSession::generation`.
    generation: i64,
    /// The cache has it as the key.
    #[serde(skip)]
    id: Uuid,
    #[serde(with = "UserLayout")]
    user: User,
    spaces: Vec<String>,
    space: Option<String>,
    bearer: bool,
    remember: bool,
    needs_mfa: bool,
    needs_password: bool,
    passed_mfa: bool,
    created_at: i64,
    token_issued_at: i64,
    token_expires_at: i64,
    oldest_generation: i64,
    oldest_token_issued_at: i64,
    sightings: Sightings,
}

/// `User`'s own form leaves a field out when it is false, which only works where fields have names.
#[derive(Deserialize, Serialize)]
#[serde(remote = "User")]
struct UserLayout {
    id: Uuid,
    email: Option<String>,
    username: Option<String>,
    roles: Vec<String>,
    is_anonymous: bool,
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    proptest! {
        #![proptest_config(crate::shared::input::seeded())]

        #[test]
        fn a_session_unpacks_as_it_was(
            ids in any::<[u128; 2]>(),
            texts in any::<[Option<String>; 3]>(),
            lists in [vec(any::<String>(), 0..5), vec(any::<String>(), 0..5)],
            flags in any::<[bool; 6]>(),
            numbers in any::<[i64; 6]>(),
            sightings in any::<Vec<(i64, i64)>>(),
        ) {
            let [id, user] = ids.map(Uuid::from_u128);
            let mut row = json!({
                "user": { "id": user, "email": texts[0], "username": texts[1], "roles": lists[0], "is_anonymous": flags[0] },
                "id": id, "spaces": lists[1], "space": texts[2], "sightings": sightings,
                "bearer": flags[1], "remember": flags[2], "needs_mfa": flags[3], "needs_password": flags[4], "passed_mfa": flags[5],
                "generation": numbers[0], "oldest_generation": numbers[1], "created_at": numbers[2],
                "token_issued_at": numbers[3], "token_expires_at": numbers[4], "oldest_token_issued_at": numbers[5],
            });
            let packed = PackedSession::new(&serde_json::from_value(row.clone()).unwrap()).unwrap();
            let unpacked = packed.unpack(id).unwrap();

            prop_assert_eq!((packed.generation(), unpacked.id), (numbers[0], id));
            row.as_object_mut().unwrap().remove("id");
            let fields: Value = SessionLayout::serialize(&unpacked, serde_json::value::Serializer).unwrap();
            prop_assert_eq!(fields, row);
        }
    }
}
