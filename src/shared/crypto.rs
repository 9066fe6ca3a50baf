//! Sealing, hashing and randomness, all from aws-lc.

use anyhow::{Context, anyhow};
use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{constant_time, digest, hkdf, hmac, rand};
use base64_simd::URL_SAFE_NO_PAD;
use bytes::Bytes;
use uuid::Uuid;

use crate::shared::error::{Error, Result};
use crate::shared::secret::Secret;

const FORMAT_VERSION: u8 = 1;

/// What a sealed value is for. A value sealed for one purpose opens for no other.
#[derive(Clone, Copy, Debug)]
pub enum SealedAs {
    AccessCookie,
    RefreshCookie,
    BearerRefreshToken,
    SessionRow,
    FlowCookie,
    ReturnCode,
    ProviderTokens,
    Nonce,
}

impl SealedAs {
    fn label(self) -> Aad<&'static str> {
        Aad::from(match self {
            Self::AccessCookie => "access",
            Self::RefreshCookie => "refresh",
            Self::BearerRefreshToken => "bearer",
            Self::SessionRow => "row",
            Self::FlowCookie => "flow",
            Self::ReturnCode => "return",
            Self::ProviderTokens => "provider",
            Self::Nonce => "nonce",
        })
    }
}

pub struct Opened {
    pub content: Bytes,
    /// Sealed by a key that is no longer the first.
    pub old_key: bool,
}

/// `session.keys`: the first seals, all open.
///
/// A sealed value is base64url of `version, nonce, ciphertext, tag`. GCM-SIV rather than GCM,
/// because a busy site seals more values than random GCM nonces allow under one key.
pub struct Keyring {
    sealing: LessSafeKey,
    older: Vec<LessSafeKey>,
    pseudonyms: hmac::Key,
    /// One for each key, in their order.
    stand_ins: Vec<hmac::Key>,
    verifiers: hmac::Key,
}

impl Keyring {
    pub fn new(keys: &[Secret]) -> anyhow::Result<Self> {
        let (first, older) = keys.split_first().context("session.keys is empty")?;
        let cipher = |key: &Secret| {
            derive(key, "seal", &AES_256_GCM_SIV).map(|key: UnboundKey| LessSafeKey::new(key))
        };
        Ok(Self {
            sealing: cipher(first)?,
            older: older.iter().map(cipher).collect::<anyhow::Result<_>>()?,
            stand_ins: keys
                .iter()
                .map(|key| derive(key, "stand-in", hmac::HMAC_SHA256))
                .collect::<anyhow::Result<_>>()?,
            verifiers: derive(first, "verifier", hmac::HMAC_SHA256)?,
            pseudonyms: derive(first, "pseudonym", hmac::HMAC_SHA256)?,
        })
    }

    pub fn seal(&self, purpose: SealedAs, content: &[u8]) -> Result<String> {
        let nonce = random::<NONCE_LEN>()?;
        let mut body = content.to_vec();
        self.sealing
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                purpose.label(),
                &mut body,
            )
            .map_err(Error::internal)?;
        Ok(base64url(&[&[FORMAT_VERSION][..], &nonce, &body].concat()))
    }

    pub fn open(&self, purpose: SealedAs, sealed: &[u8]) -> Option<Opened> {
        std::iter::once(&self.sealing)
            .chain(&self.older)
            .enumerate()
            .find_map(|(index, key)| {
                // Decoded anew for each key, since a failed attempt wipes the buffer.
                let mut bytes = URL_SAFE_NO_PAD.decode_to_vec(sealed).ok()?;
                let ([FORMAT_VERSION, nonce @ ..], body) =
                    bytes.split_first_chunk_mut::<{ 1 + NONCE_LEN }>()?
                else {
                    return None;
                };
                let length = key
                    .open_in_place(Nonce::assume_unique_for_key(*nonce), purpose.label(), body)
                    .ok()?
                    .len();
                let content = Bytes::from(bytes).slice(1 + NONCE_LEN..1 + NONCE_LEN + length);
                Some(Opened {
                    content,
                    old_key: index > 0,
                })
            })
    }

    /// The MAC of a placeholder or a ticket.
    pub fn sign_stand_in(&self, content: &str) -> Result<String> {
        let key = self
            .stand_ins
            .first()
            .ok_or_else(|| Error::internal("session.keys is empty"))?;
        Ok(base64url(hmac::sign(key, content.as_bytes()).as_ref()))
    }

    pub fn signed_stand_in(&self, content: &str, signature: &str) -> bool {
        let Ok(tag) = URL_SAFE_NO_PAD.decode_to_vec(signature) else {
            return false;
        };
        self.stand_ins
            .iter()
            .any(|key| hmac::verify(key, content.as_bytes(), &tag).is_ok())
    }

    /// The PKCE verifier that Postern uses at Auth for a client's challenge. With the client's own,
    /// a script could exchange its code at Auth for real tokens.
    pub fn verifier_for(&self, client_challenge: &str) -> String {
        base64url(hmac::sign(&self.verifiers, client_challenge.as_bytes()).as_ref())
    }

    /// An id that looks random, yet is the same each time for the same text.
    pub fn pseudonym(&self, text: &str) -> Uuid {
        let tag = hmac::sign(&self.pseudonyms, text.as_bytes());
        uuid::Builder::from_random_bytes(tag.as_ref().first_chunk().copied().unwrap_or_default())
            .into_uuid()
    }
}

fn derive<L: hkdf::KeyType, K: for<'a> From<hkdf::Okm<'a, L>>>(
    key: &Secret,
    label: &str,
    kind: L,
) -> anyhow::Result<K> {
    let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, b"postern").extract(key.expose().as_bytes());
    extracted
        .expand(&[label.as_bytes()], kind)
        .map(K::from)
        .map_err(|_| anyhow!("cannot derive a key"))
}

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    rand::fill(&mut bytes).map_err(Error::internal)?;
    Ok(bytes)
}

/// 256 random bits as 43 URL-safe characters.
pub fn random_token() -> Result<String> {
    Ok(base64url(&random::<32>()?))
}

pub fn sha256(content: impl AsRef<[u8]>) -> [u8; 32] {
    digest::digest(&digest::SHA256, content.as_ref())
        .as_ref()
        .first_chunk()
        .copied()
        .unwrap_or_default()
}

pub fn same_secret(left: &[u8], right: &[u8]) -> bool {
    constant_time::verify_slices_are_equal(&sha256(left), &sha256(right)).is_ok()
}

pub fn base64url(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode_to_string(bytes)
}

/// Also takes padding.
pub fn from_base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD
        .decode_to_vec(text.trim_end_matches('='))
        .ok()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn keyring(keys: &[&str]) -> Keyring {
        Keyring::new(
            &keys
                .iter()
                .map(|key| Secret::from(key.to_string()))
                .collect::<Vec<_>>(),
        )
        .unwrap()
    }

    proptest! {
        #![proptest_config(crate::shared::input::seeded())]

        #[test]
        fn a_sealed_value_opens_only_with_its_key_and_purpose(content: Vec<u8>) {
            let sealed = keyring(&["old"]).seal(SealedAs::AccessCookie, &content).unwrap();
            let opened = keyring(&["new", "old"]).open(SealedAs::AccessCookie, sealed.as_bytes()).unwrap();
            prop_assert_eq!(opened.content, content);
            prop_assert!(opened.old_key);
            prop_assert!(keyring(&["new"]).open(SealedAs::AccessCookie, sealed.as_bytes()).is_none());
            prop_assert!(keyring(&["old"]).open(SealedAs::RefreshCookie, sealed.as_bytes()).is_none());
        }

        #[test]
        fn no_edit_or_truncation_opens(content: Vec<u8>, at: prop::sample::Index, flip in 1..=255u8) {
            let keys = keyring(&["key"]);
            let mut sealed = keys.seal(SealedAs::AccessCookie, &content).unwrap().into_bytes();
            let at = at.index(sealed.len());
            prop_assert!(keys.open(SealedAs::AccessCookie, &sealed[..at]).is_none());
            sealed[at] ^= flip;
            prop_assert!(keys.open(SealedAs::AccessCookie, &sealed).is_none());
        }

        #[test]
        fn arbitrary_text_does_not_open(text in "(AQ)?[A-Za-z0-9_-]{0,80}|.*") {
            prop_assert!(keyring(&["key"]).open(SealedAs::AccessCookie, text.as_bytes()).is_none());
        }
    }
}
