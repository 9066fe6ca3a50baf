//! Realtime's frames, in both versions of its protocol, and the channels that a socket has joined.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use memchr::memmem;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Message as Frame;

use crate::supabase::Jwt;

const LONGEST_NAME: usize = 1024;
/// The first byte of a binary broadcast. The other kind that clients can send may name any event.
const BROADCAST: u8 = 3;
const TOKENS_KEPT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closing {
    PeerLeft,
    SessionEnded,
    OtherSession,
    Malformed,
    TooLarge,
    TooManyChannels,
    TooSlow,
}

impl Closing {
    /// Never 1000, after which some clients do not reconnect.
    pub fn code_and_reason(self) -> (u16, &'static str) {
        match self {
            Self::PeerLeft => (1001, "the other side closed"),
            Self::SessionEnded => (1008, "the session has ended or changed"),
            Self::OtherSession => (1008, "the page has another session"),
            Self::Malformed => (1007, "not a Realtime frame"),
            Self::TooLarge => (1009, "over realtime.max_message_bytes"),
            Self::TooManyChannels => (1008, "over realtime.channels_per_socket"),
            Self::TooSlow => (1008, "nothing was read in time"),
        }
    }
}

/// In 2.0.0 it is an array of these, in this order. In 1.0.0 it is an object.
#[derive(Deserialize, Serialize)]
struct Envelope {
    #[serde(default)]
    join_ref: Value,
    #[serde(default, rename = "ref")]
    reference: Value,
    topic: String,
    event: String,
    payload: Value,
}

struct Joined {
    join_ref: Value,
    uses_arrays: bool,
}

impl Envelope {
    fn frame(&self, as_array: bool) -> Frame {
        let json = if as_array {
            json!([
                self.join_ref,
                self.reference,
                self.topic,
                self.event,
                self.payload
            ])
        } else {
            json!(self)
        };
        Frame::text(json.to_string())
    }
}

/// What a token in one of the page's frames is.
pub enum Shown {
    ThisSession,
    OtherSession,
    /// Or anything else that is no placeholder.
    Key,
}

pub struct Channels {
    joined: BTreeMap<String, Joined>,
    most: usize,
    /// Until the page shows its placeholder, its channels get no JWT.
    awaits_placeholder: bool,
}

impl Channels {
    pub fn new(most: usize, awaits_placeholder: bool) -> Self {
        Self {
            joined: BTreeMap::new(),
            most,
            awaits_placeholder,
        }
    }

    /// What to send upstream for a text frame from the page. It is written anew, so that Realtime
    /// cannot read it differently.
    pub fn rewrite(
        &mut self,
        text: &str,
        jwt: Option<&Jwt>,
        identify: impl Fn(&str) -> Shown,
    ) -> Result<Vec<Frame>, Closing> {
        let mut envelope: Envelope = serde_json::from_str(text).map_err(|_| Closing::Malformed)?;
        let uses_arrays = text.trim_start().starts_with('[');
        let brings_token = matches!(envelope.event.as_str(), "phx_join" | "access_token");
        let token = envelope.payload["access_token"]
            .as_str()
            .filter(|_| brings_token);
        // Clients of 1.0.0 may never show their token, although they are signed in.
        self.awaits_placeholder &= uses_arrays;
        let mut frames = Vec::new();
        match token.map(identify) {
            Some(Shown::OtherSession) => return Err(Closing::OtherSession),
            Some(Shown::ThisSession) if self.awaits_placeholder => {
                self.awaits_placeholder = false;
                frames = jwt.map(|jwt| self.renewals(jwt)).unwrap_or_default();
            }
            _ => {}
        }
        let jwt = jwt.filter(|_| !self.awaits_placeholder);
        match envelope.event.as_str() {
            "access_token" => return Ok(frames),
            "phx_join" => self.join(&mut envelope, jwt, uses_arrays)?,
            "phx_leave" => self.leave(&envelope),
            _ => {}
        }
        frames.push(envelope.frame(uses_arrays));
        Ok(frames)
    }

    fn join(
        &mut self,
        envelope: &mut Envelope,
        jwt: Option<&Jwt>,
        uses_arrays: bool,
    ) -> Result<(), Closing> {
        if envelope.topic.len() + envelope.join_ref.to_string().len() > LONGEST_NAME {
            return Err(Closing::Malformed);
        }
        let payload = envelope.payload.as_object_mut().ok_or(Closing::Malformed)?;
        // Realtime prefers `user_token`.
        payload.remove("user_token");
        payload.remove("access_token");
        payload.extend(jwt.map(|jwt| ("access_token".to_owned(), jwt.expose().into())));
        self.joined.insert(
            envelope.topic.clone(),
            Joined {
                join_ref: envelope.join_ref.clone(),
                uses_arrays,
            },
        );
        if self.joined.len() > self.most {
            Err(Closing::TooManyChannels)
        } else {
            Ok(())
        }
    }

    /// A client may leave an old channel after joining a new one of the same name.
    fn leave(&mut self, envelope: &Envelope) {
        let is_current =
            |joined: &Joined| envelope.join_ref.is_null() || joined.join_ref == envelope.join_ref;
        if self.joined.get(&envelope.topic).is_some_and(is_current) {
            self.joined.remove(&envelope.topic);
        }
    }

    pub fn renewals(&self, jwt: &Jwt) -> Vec<Frame> {
        if self.awaits_placeholder {
            return Vec::new();
        }
        let renewal = |(topic, joined): (&String, &Joined)| {
            let envelope = Envelope {
                join_ref: joined.join_ref.clone(),
                reference: Value::Null,
                topic: topic.clone(),
                event: "access_token".into(),
                payload: json!({ "access_token": jwt.expose() }),
            };
            envelope.frame(joined.uses_arrays)
        };
        self.joined.iter().map(renewal).collect()
    }
}

pub fn only_broadcast(bytes: Bytes) -> Result<Vec<Frame>, Closing> {
    if bytes.first() == Some(&BROADCAST) {
        Ok(vec![Frame::Binary(bytes)])
    } else {
        Err(Closing::Malformed)
    }
}

/// The signatures of the JWTs that have gone up lately, which an error might quote.
#[derive(Default)]
pub struct Tokens(VecDeque<String>);

impl Tokens {
    pub fn remember(&mut self, jwt: &Jwt) {
        let signature = jwt.expose().rsplit('.').next().unwrap_or_default();
        if !signature.is_empty() && self.0.back().is_none_or(|last| last != signature) {
            self.0.push_back(signature.to_owned());
        }
        if self.0.len() > TOKENS_KEPT {
            self.0.pop_front();
        }
    }

    /// Overwrites each signature in place, which keeps the frame well formed.
    pub fn hidden_in(&self, frame: Frame) -> Frame {
        let bytes = frame.clone().into_data();
        let mut hidden = None;
        for signature in &self.0 {
            for start in memmem::find_iter(&bytes, signature) {
                let copy: &mut Vec<u8> = hidden.get_or_insert_with(|| bytes.to_vec());
                copy[start..start + signature.len()].fill(b'x');
            }
        }
        match hidden {
            None => frame,
            Some(hidden) if frame.is_text() => {
                Frame::text(String::from_utf8_lossy(&hidden).into_owned())
            }
            Some(hidden) => Frame::binary(hidden),
        }
    }
}
