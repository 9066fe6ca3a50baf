//! A connection on loan from the pool. No statement on it is left running unwatched: Postgres does
//! not notice a closed socket while it waits for a lock, and would commit the statement later.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use deadpool_postgres::Object;
use tokio::time::timeout;
use tokio_postgres::Row;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::Params;

/// How long a caller waits to learn whether a cancelled statement had committed after all.
const VERDICT_WITHIN: Duration = Duration::from_secs(1);
const CANCEL_WITHIN: Duration = Duration::from_secs(10);

pub struct Connection {
    /// None only while it is being dropped.
    client: Option<Object>,
    tls: MakeRustlsConnect,
    is_busy: AtomicBool,
    is_spoiled: AtomicBool,
}

impl Connection {
    pub fn new(client: Object, tls: MakeRustlsConnect) -> Self {
        Self {
            client: Some(client),
            tls,
            is_busy: AtomicBool::new(false),
            is_spoiled: AtomicBool::new(false),
        }
    }

    /// None if the statement was cancelled for taking longer than `limit`.
    pub async fn query(
        &self,
        sql: &str,
        params: Params<'_>,
        limit: Duration,
    ) -> Option<Result<Vec<Row>, tokio_postgres::Error>> {
        let client = self.client.as_ref()?;
        let typed: Vec<_> = params.iter().map(|param| param.typed()).collect();
        self.is_busy.store(true, Relaxed);
        let mut running = std::pin::pin!(client.query_typed(sql, &typed));
        if let Ok(result) = timeout(limit, &mut running).await {
            self.is_busy.store(false, Relaxed);
            return Some(result);
        }

        // A cancellation that arrives late would hit the next borrower's statement.
        self.spoil();
        let cancelling = async {
            let _ = client.cancel_token().cancel_query(self.tls.clone()).await;
            running.await
        };
        let result = timeout(VERDICT_WITHIN, cancelling).await.ok()?;
        self.is_busy.store(false, Relaxed);
        result.ok().map(Ok)
    }

    /// Whether a statement's caller went away, or gave up, before it ended.
    pub fn is_busy(&self) -> bool {
        self.is_busy.load(Relaxed)
    }

    /// Keeps the connection from going back to the pool.
    pub fn spoil(&self) {
        self.is_spoiled.store(true, Relaxed);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if !self.is_busy() && !self.is_spoiled.load(Relaxed) {
            return;
        }
        let Some(client) = self.client.take().map(Object::take) else {
            return;
        };
        if self.is_busy()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let tls = self.tls.clone();
            runtime.spawn(async move {
                // The client stays open meanwhile, since a pooler forgets a closed one's statement.
                let _ = timeout(CANCEL_WITHIN, client.cancel_token().cancel_query(tls)).await;
                drop(client);
            });
        }
    }
}
