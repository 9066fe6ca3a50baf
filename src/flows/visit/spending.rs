//! Which per-minute allowance a request is counted against.

use super::Visit;
use crate::shared::error::Result;
use crate::state::limits::{Calls, Spender};
use crate::state::session::{Identity, State};

impl Visit {
    /// Counts a call to Postern's own routes against the per-minute limit.
    pub async fn spend_api_call(&self) -> Result<()> {
        self.spend(Calls::Api).await
    }

    /// Counts a call through the gateway. Nothing about signing in depends on this allowance.
    pub async fn spend_data_call(&self) -> Result<()> {
        self.spend(Calls::Data).await
    }

    async fn spend(&self, calls: Calls) -> Result<()> {
        let limits = &self.app.limits;
        if limits.exempts(&self.requester) {
            self.rehearse(calls);
            return Ok(());
        }
        let spender = self.spender(self.identity().await.ok().flatten());
        limits.call(calls, spender).await
    }

    /// By session rather than by user, since identifying the caller would change the reply.
    fn rehearse(&self, calls: Calls) {
        self.app.limits.rehearse_call(calls, &self.requester, || {
            Some(self.session_proof()?.session_id)
        });
    }

    /// Like `spend_api_call`, but each session has an allowance of its own for managing the account.
    /// A thief who spends the user's cannot keep the user from shutting them out.
    pub async fn spend_account_call(&self) -> Result<()> {
        if self.app.limits.exempts(&self.requester) {
            self.rehearse(Calls::Api);
            return Ok(());
        }
        let identity = self.identity().await.ok().flatten();
        let session = identity
            .filter(|identity| identity.state == State::Full)
            .and_then(Identity::session);
        let spender = session.map_or_else(
            || self.spender(identity),
            |session| Spender::Session(session.id),
        );
        self.app.limits.call(Calls::Api, spender).await
    }

    /// Whose per-minute allowance a request uses: the user's, or the IP's until fully signed in.
    pub fn spender(&self, identity: Option<&Identity>) -> Spender {
        match identity.filter(|identity| identity.state == State::Full) {
            Some(identity) if identity.session().is_some() => Spender::User(identity.user().id),
            Some(identity) => Spender::TokensOf(identity.user().id),
            None => Spender::at(self.requester.ip),
        }
    }
}
