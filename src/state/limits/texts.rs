//! Limits on text messages, each of which costs money.

use uuid::Uuid;

use super::{Limits, Used};
use crate::shared::error::Result;
use crate::shared::input::Phone;
use crate::supabase::Requester;

impl Limits {
    /// For a number that the caller has only typed. It is counted whether or not a text goes out,
    /// or the count would show who has an account.
    pub async fn text(&self, phone: &Phone, requester: &Requester) -> Result<Vec<Used>> {
        let limits = &self.settings;
        let setting = "limits.texts_per_hour_per_address";
        let per_ip = limits.texts_per_hour_per_address;
        let by_ip = self
            .hourly_per_ip("text_address", setting, per_ip, requester)
            .await?;
        let rules = [
            ("text", phone.as_str(), limits.texts_per_hour),
            ("text_everyone", "", limits.texts_per_hour_in_all),
        ];
        self.all_or_none(vec![by_ip], &rules).await
    }

    /// For a number that the user has confirmed. These are counted apart, so that callers who are not
    /// signed in cannot use them up.
    pub async fn text_to_own_phone(&self, user: Uuid, number: &str) -> Result<Vec<Used>> {
        let (limits, user) = (&self.settings, user.to_string());
        let rules = [
            ("text_own", user.as_str(), limits.texts_per_hour),
            // One number can be the second factor of many accounts.
            (
                "text_own_number",
                number.trim_start_matches('+'),
                limits.texts_per_hour,
            ),
            ("text_own_everyone", "", limits.texts_per_hour_in_all),
        ];
        self.all_or_none(Vec::new(), &rules).await
    }

    /// Adds a use of each hourly rule to `used`. If one refuses, all are given back.
    async fn all_or_none(
        &self,
        mut used: Vec<Used>,
        rules: &[(&'static str, &str, u32)],
    ) -> Result<Vec<Used>> {
        for &(name, key, most) in rules {
            match self.hourly(name, key, most).await {
                Ok(one) => used.push(one),
                Err(error) => {
                    self.give_back_all(used).await;
                    return Err(error);
                }
            }
        }
        Ok(used)
    }

    /// What Auth refused was not sent, and must not use up what all users share.
    pub async fn give_back_if_refused<T>(&self, used: Vec<Used>, sent: Result<T>) -> Result<T> {
        if sent
            .as_ref()
            .is_err_and(|error| error.code.status().is_client_error())
        {
            self.give_back_all(used).await;
        }
        sent
    }

    pub async fn give_back_all(&self, all: Vec<Used>) {
        for used in all {
            self.give_back(used).await;
        }
    }
}
