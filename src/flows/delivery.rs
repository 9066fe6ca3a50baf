//! Tells everyone alike when the project cannot send mail.
//!
//! Auth refuses only where it has a mail to send, so its refusal alone would show who has an account.
//! After one, requests that need no mail get the same error, until a mail has really gone out.

use crate::flows::visit::Visit;
use crate::shared::error::{Error, Result, best_effort};
use crate::supabase::AuthError;

#[derive(Clone, Copy, PartialEq)]
pub enum Delivery {
    Sent,
    /// For a reason that the caller must not learn, such as there being no such account.
    NotSent,
    Outage,
}

impl Delivery {
    /// None unless Auth gives this refusal for some addresses and not for others.
    pub fn from_refusal(error: &AuthError) -> Option<Self> {
        if error.is_mail_outage() {
            return Some(Self::Outage);
        }
        error
            .is(&[
                "otp_disabled",
                "over_email_send_rate_limit",
                "user_banned",
                "email_exists",
            ])
            .then_some(Self::NotSent)
    }

    /// What the caller is told.
    pub async fn outcome(self, visit: &Visit) -> Result<()> {
        let limits = &visit.app.limits;
        let is_out = match self {
            Self::NotSent => limits.has_mail_outage().await?,
            Self::Sent | Self::Outage => {
                best_effort(
                    "note whether mail works",
                    limits.set_mail_outage(self == Self::Outage).await,
                );
                self == Self::Outage
            }
        };
        if is_out {
            Err(Error::mail_outage())
        } else {
            Ok(())
        }
    }
}
