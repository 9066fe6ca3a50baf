//! The refusal for one of Supabase's services whose URL is not set.

use std::sync::Once;

use crate::shared::error::{Code, Error};
use crate::shared::message::Message;
use crate::state::app::App;

pub struct MissingService {
    /// As in its path, such as `realtime`.
    name: String,
    warning: Once,
}

impl MissingService {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            warning: Once::new(),
        }
    }

    pub fn refusal(&self, app: &App) -> Error {
        if !app.has_local_stack() {
            let setting = format!("supabase.{}_url", self.name);
            return Code::NotSupported.because(Message::RouteNeedsSetting { setting });
        }
        let service = match self.name.as_str() {
            "functions" => "Edge Functions",
            "graphql" => "GraphQL",
            "realtime" => "Realtime",
            "storage" => "Storage",
            other => other,
        };
        let message = Message::ServiceNotInDev {
            service: service.to_owned(),
        };
        // A browser hides why a WebSocket was refused, and supabase-js hides a function's reply.
        self.warning
            .call_once(|| tracing::warn!("{}", message.in_english()));
        Code::NotSupported.because(message)
    }
}
