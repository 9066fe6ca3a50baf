//! Callers in drop-in mode, who show a placeholder or a ticket in place of a token.

use super::Visit;
use crate::shared::error::{Code, Result};
use crate::shared::message::Message;
use crate::state::session::stand_ins::{self, StandIn, Ticket};
use crate::state::session::{Identity, Refresh, SessionProof, handovers};

impl Visit {
    pub(super) fn stand_in_token(&self) -> Option<&str> {
        self.shown_token()
            .filter(|token| self.app.settings.drop_in.enabled && stand_ins::is_stand_in(token))
    }

    /// The placeholder or ticket that the caller showed as its bearer token.
    pub fn stand_in(&self) -> Result<Option<StandIn>> {
        let Some(token) = self.stand_in_token() else {
            return Ok(None);
        };
        let open = || stand_ins::open(&self.app.keys, token).ok();
        Ok(Some(
            self.stand_in.get_or_init(open).ok_or(Code::InvalidToken)?,
        ))
    }

    /// A ticket counts as one only from an app's server. From a page it is just a placeholder.
    pub fn ticket_in(&self, stand_in: &StandIn) -> Option<Ticket> {
        stand_in
            .ticket
            .filter(|ticket| self.requester.is_app_server && ticket.is_fresh())
    }

    /// What gives a stand-in its force: its ticket, or the cookie of the same session.
    pub async fn proof_behind(&self, stand_in: &StandIn) -> Result<SessionProof> {
        if let Some(ticket) = self.ticket_in(stand_in) {
            let sessions = &self.app.sessions;
            // A new password shuts out the ticket's generation, and the request that set it must go on.
            let is_shut_out = sessions
                .find(stand_in.session_id)
                .await?
                .is_some_and(|session| !session.honours_generation(ticket.generation));
            let renewed = if is_shut_out {
                handovers::generation(&self.app.db, ticket.id).await?
            } else {
                None
            };
            return Ok(SessionProof::indirect(
                stand_in.session_id,
                renewed.unwrap_or(ticket.generation),
            ));
        }
        match self.session_proof() {
            Some(proof) if proof.session_id == stand_in.session_id => Ok(proof),
            Some(_) => Err(Code::InvalidToken.because(Message::PlaceholderForOtherSession)),
            // Not `NotSignedIn`, at which the server would remove the browser's readable cookie.
            None if stand_in.ticket.is_some() && self.requester.is_app_server => {
                Err(Code::InvalidToken.because(Message::TicketExpired))
            }
            None if stand_in.ticket.is_some_and(|ticket| ticket.is_fresh()) => {
                Err(Code::InvalidToken.because(Message::TicketNeedsServer))
            }
            None => Err(Code::NotSignedIn.because(Message::NeedsSessionCookie)),
        }
    }

    pub async fn resume_stand_in(&self, stand_in: &StandIn, refresh: Refresh) -> Result<Identity> {
        self.news.lock().saw_credential = true;
        let proof = self.proof_behind(stand_in).await?;
        if let Some(identity) = self.resume_with(&proof, refresh).await? {
            return Ok(identity);
        }
        // The browser has entered a code or set a password since, and its new session must be left alone.
        if proof.is_indirect && self.app.sessions.find(proof.session_id).await?.is_some() {
            return Err(Code::InvalidToken.because(Message::TicketOvertaken));
        }
        Err(Code::NotSignedIn.into())
    }
}
