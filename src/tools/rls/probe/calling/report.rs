//! What came of calling one function or reading one view.

use anyhow::Result;
use tokio_postgres::error::SqlState;

use super::observer::{Change, Effect, Observer, Reply};
use crate::tools::rls::access::Actor;
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::vocabulary::REFUSALS;

pub struct CallReport {
    pub object: String,
    pub bare_name: String,
    pub is_view: bool,
    /// Its body, and those of all that it calls.
    pub body: String,
    /// Who got something that the tables do not give them.
    pub effects: Vec<(Actor, Effect, Evidence)>,
    /// Whether any call ended without an error.
    pub ran: bool,
    /// Whether it did something for the owner, so that doing nothing for a stranger means something.
    pub serves_owner: bool,
    /// Whether its caller chooses, by an id, whose rows it works on.
    pub takes_id: bool,
    /// Whether the effects came only once the rows were in a state that it asks for.
    pub needs_state: bool,
    pub last_error: Option<String>,
    /// Whether its own code turned the stranger down for who they are.
    pub was_refused: bool,
    /// Whether a call was seen to change a counter.
    pub only_counts: bool,
    /// Whether it reads users' rows and is asked by nothing secret, so that some call should get an answer.
    pub should_answer: bool,
    pub answered: bool,
    /// Columns such as `credits` that it let the owner raise for themselves.
    pub raises_own: Option<(Vec<String>, Evidence)>,
}

impl CallReport {
    pub fn new(object: &str, bare_name: &str, body: String) -> Self {
        Self {
            object: object.to_owned(),
            bare_name: bare_name.to_owned(),
            is_view: false,
            body,
            effects: Vec::new(),
            ran: false,
            serves_owner: false,
            takes_id: false,
            needs_state: false,
            last_error: None,
            was_refused: false,
            only_counts: false,
            should_answer: false,
            answered: false,
            raises_own: None,
        }
    }

    pub async fn record(
        &mut self,
        observer: &Observer<'_>,
        actor: Actor,
        sql: &str,
        reply: Reply,
    ) -> Result<()> {
        match reply {
            Reply::Refused(error) => {
                let is_about_rights = REFUSALS.occur_in(error.message())
                    || *error.code() == SqlState::INSUFFICIENT_PRIVILEGE;
                self.was_refused |= actor == Actor::Stranger
                    && error.routine() == Some("exec_stmt_raise")
                    && is_about_rights;
                self.last_error = Some(error.message().to_owned());
            }
            Reply::Answered { mut effect, text } => {
                self.ran = true;
                // Some functions answer with their refusal.
                self.was_refused |=
                    actor == Actor::Stranger && text.contains("error") && REFUSALS.occur_in(&text);
                self.answered |= text.chars().any(char::is_alphanumeric);
                effect.raised.clear();
                self.only_counts |= effect
                    .changes
                    .extract_if(.., |_, change| *change == Change::Counted)
                    .count()
                    > 0;
                if effect != Effect::default()
                    && !self
                        .effects
                        .iter()
                        .any(|known| (known.0, &known.1) == (actor, &effect))
                {
                    self.effects
                        .push((actor, effect, observer.evidence(actor, sql).await?));
                }
            }
        }
        Ok(())
    }
}
