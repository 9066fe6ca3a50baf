//! The rows of `postern.sessions`.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use uuid::Uuid;

use super::TokenPair;
use super::packed::PackedSession;
use super::reader::Reader;
use super::sightings::Sightings;
use crate::config;
use crate::postgres::sql;
use crate::postgres::{Db, Sql};
use crate::shared::crypto::{Keyring, SealedAs};
use crate::shared::error::{Error, Result, best_effort};
use crate::supabase::{Claims, Grant, Requester};

/// A session that is waiting for a code or a password ends after this long.
const LIMITED_SECONDS: u32 = 3600;

/// An `oldest_generation` that no cookie will ever reach.
const NO_GENERATION_IS_VALID: i64 = 1 << 62;

/// A row as the cache holds it.
#[derive(Clone)]
pub struct CachedSession {
    pub session: PackedSession,
    /// Dropped from memory once the browser's cookie is seen to carry them.
    pub tokens: Option<Arc<TokenPair>>,
    pub expires_at_ms: i64,
    pub retry_refresh_at_ms: i64,
}

/// A token pair whose access token has been verified.
pub struct Verified {
    pub grant: Grant,
    pub claims: Claims,
}

impl Verified {
    /// Whether the project's token hook changed the user's Postgres role.
    pub fn role_is_hooked(&self) -> bool {
        self.grant
            .user
            .role
            .as_ref()
            .is_some_and(|own| self.claims.role.as_ref() != Some(own))
    }

    fn needs_mfa(&self) -> bool {
        self.grant.user.has_mfa() && !self.claims.passed_mfa()
    }
}

#[derive(Clone, Default)]
pub struct Terms {
    pub bearer: bool,
    pub remember: bool,
    pub needs_password: bool,
    /// Only a reset leaves the session awaiting a password. An app's own screens expect no more.
    pub password_is_optional: bool,
    pub space: Option<String>,
    pub link_hash: Option<[u8; 32]>,
}

/// Which sessions to end.
pub enum Which<'a> {
    One(Uuid),
    These(&'a Vec<Uuid>),
    /// One session, unless it has had a newer token pair since.
    Generation(Uuid, i64),
    OfUser {
        user: Uuid,
        except: Option<Uuid>,
    },
    InSpace {
        space: &'a str,
        email: &'a str,
    },
}

pub struct Store {
    pub(super) db: Db,
    keys: Arc<Keyring>,
    /// When a row that is used now would expire.
    expiry: String,
    pub(super) reader: Arc<Reader>,
}

impl Store {
    pub fn new(db: Db, keys: Arc<Keyring>, settings: &config::Session) -> Self {
        let config::Session {
            idle_seconds,
            remember_seconds,
            absolute_seconds,
            ..
        } = *settings;
        let absolute_end = match absolute_seconds {
            0 => "null".to_owned(),
            seconds => format!("s.created_at + interval '{seconds} s'"),
        };
        let expiry = format!(
            "least(now() + case when s.remember then {remember_seconds} else {idle_seconds} end * interval '1 s',
                   {absolute_end},
                   case when s.needs_mfa or s.needs_password then s.limited_since + interval '{LIMITED_SECONDS} s' end)"
        );
        let reader = Arc::new(Reader::new(db.clone(), &expiry, settings));
        Self {
            db,
            keys,
            expiry,
            reader,
        }
    }

    pub async fn insert(
        &self,
        tokens: &Verified,
        terms: &Terms,
        requester: &Requester,
    ) -> Result<()> {
        let (Verified { claims, grant }, expiry) = (tokens, &self.expiry);
        let sql = format!(sql!("sessions/insert"), expiry = expiry);
        let sealed = self.seal(grant.access_token.expose(), grant.refresh_token.expose())?;
        let (needs_mfa, passed_mfa, user_agent) = (
            tokens.needs_mfa(),
            claims.passed_mfa(),
            requester.user_agent(),
        );
        let Terms {
            bearer,
            remember,
            needs_password,
            space,
            link_hash,
            password_is_optional: _,
        } = terms;
        let Claims {
            session_id,
            sub,
            iat,
            exp,
            ..
        } = claims;
        self.db
            .run(
                &sql,
                &[
                    remember,
                    &needs_mfa,
                    needs_password,
                    session_id,
                    sub,
                    bearer,
                    &passed_mfa,
                    space,
                    &requester.ip,
                    &user_agent,
                    &sealed,
                    iat,
                    exp,
                    link_hash,
                ],
            )
            .await
    }

    /// The session, if it is still good by Postern's tables and by Auth's. Counts as activity.
    pub async fn read(&self, id: Uuid) -> Result<Option<CachedSession>> {
        let Some(row) = self.reader.read(id).await? else {
            // Deleted, so that it does not come back when a ban ends.
            best_effort("remove an ended session", self.end(Which::One(id)).await);
            return Ok(None);
        };
        let (tokens, old_key) = self.open(&row.tokens)?;
        if old_key {
            let resealed = self.seal(tokens.access.expose(), tokens.refresh.expose())?;
            let sql = "update postern.sessions set tokens = $3 where id = $1 and tokens = $2";
            self.db.run(sql, &[&id, &row.tokens, &resealed]).await?;
        }
        Ok(Some(CachedSession {
            session: PackedSession::new(&row.session)?,
            tokens: Some(Arc::new(tokens)),
            expires_at_ms: row.expires_at_ms,
            retry_refresh_at_ms: 0,
        }))
    }

    /// Stores a new token pair: from a refresh of `generation`, or else from an MFA code.
    /// No refresh can begin until `rest_until`.
    pub async fn save_tokens(
        &self,
        tokens: &Verified,
        generation: Option<i64>,
        rest_until: Option<DateTime<Utc>>,
    ) -> Result<()> {
        let Verified { claims, grant } = tokens;
        let sealed = self.seal(grant.access_token.expose(), grant.refresh_token.expose())?;
        if tokens.role_is_hooked() {
            let sql = "update postern.accounts set role_is_hooked = true where user_id = $1 and not role_is_hooked";
            self.db.run(sql, &[&claims.sub]).await?;
        }
        let sql = sql!("sessions/save_tokens");
        self.db
            .run(
                sql,
                &[
                    &claims.session_id,
                    &generation,
                    &sealed,
                    &claims.iat,
                    &claims.exp,
                    &tokens.needs_mfa(),
                    &claims.passed_mfa(),
                    &rest_until,
                ],
            )
            .await
    }

    /// Sessions that passed MFA with the removed authenticator lose that. If the user has another,
    /// they must enter a code from it.
    pub async fn forget_mfa(&self, user: Uuid, has_another: bool) -> Result<()> {
        let sql = sql!("auth/forget_mfa");
        self.db.run(sql, &[&user, &has_another]).await
    }

    /// Lets a session go on without its second factor, and refuses the cookies that it had.
    pub async fn waive_mfa(&self, id: Uuid) -> Result<()> {
        let sql = "update postern.sessions
                   set needs_mfa = false, link_hash = null, generation = generation + 1, oldest_generation = generation + 1
                   where id = $1 and generation >= oldest_generation";
        self.db.run(sql, &[&id]).await
    }

    /// Marks the password as chosen, and refuses every cookie and refresh token issued so far. With
    /// `and_access_tokens` it refuses those too, and the row's own counts as expired until it is replaced.
    pub async fn password_was_set(&self, id: Uuid, and_access_tokens: bool) -> Result<()> {
        let sql = "update postern.sessions
                   set needs_password = false, link_hash = null, generation = generation + 1, oldest_generation = generation + 1,
                       oldest_token_issued_at = case when $2 then token_issued_at + 1 else oldest_token_issued_at end,
                       token_expires_at = case when $2 then token_issued_at else token_expires_at end
                   where id = $1 and generation >= oldest_generation";
        self.db.run(sql, &[&id, &and_access_tokens]).await
    }

    /// Shuts out a session's cookies at once, but lets its row linger: were it gone, a request still
    /// on its way would be told to clear the cookies that have replaced them.
    pub async fn retire(&self, proof: &super::SessionProof) -> Result<()> {
        let sql = "update postern.sessions
                   set oldest_generation = $3, link_hash = null, last_seen_at = now(), expires_at = now() + interval '1 minute'
                   where id = $1 and oldest_generation <= $2";
        self.db
            .run(
                sql,
                &[
                    &proof.session_id,
                    &proof.generation,
                    &NO_GENERATION_IS_VALID,
                ],
            )
            .await
    }

    /// Gives a session that has just stopped being limited its full life.
    pub async fn extend(&self, id: Uuid) -> Result<()> {
        self.db
            .run(
                &format!(
                    "update postern.sessions s set expires_at = {} where id = $1",
                    self.expiry
                ),
                &[&id],
            )
            .await
    }

    /// Hands the session that a reset link opened to whoever shows the link now, and to them alone.
    pub async fn take_over(
        &self,
        link_hash: [u8; 32],
        email: Option<&str>,
        bearer: bool,
    ) -> Result<Option<Uuid>> {
        let sql = sql!("auth/take_over_reset");
        self.db.optional(sql, &[&link_hash, &bearer, &email]).await
    }

    pub async fn save_sightings(
        &self,
        id: Uuid,
        sightings: &Sightings,
        requester: &Requester,
    ) -> Result<()> {
        let sql = "update postern.sessions set sightings = $2, address = $4 where id = $1 and (sightings -> -1 ->> 0)::bigint < $3";
        self.db
            .run(
                sql,
                &[
                    &id,
                    &serde_json::json!(sightings),
                    &sightings.newest(),
                    &requester.ip,
                ],
            )
            .await
    }

    /// Up to `most` sessions that have expired.
    pub async fn expired(&self, most: i64) -> Result<Vec<Uuid>> {
        self.db
            .rows(
                "select id from postern.sessions where expires_at < now() limit $1",
                &[&most],
            )
            .await
    }

    /// Returns the ids of the sessions that were there to end.
    pub async fn end(&self, which: Which<'_>) -> Result<Vec<Uuid>> {
        let delete =
            |condition| format!("delete from postern.sessions where {condition} returning id");
        let ended: Vec<Uuid> = match which {
            Which::One(id) => self.db.rows(&delete("id = $1"), &[&id]).await?,
            Which::These(ids) => self.db.rows(&delete("id = any($1)"), &[ids]).await?,
            Which::Generation(id, generation) => {
                self.db
                    .rows(&delete("id = $1 and generation = $2"), &[&id, &generation])
                    .await?
            }
            Which::OfUser { user, except } => {
                self.db
                    .rows(
                        &delete("user_id = $1 and id is distinct from $2"),
                        &[&user, &except],
                    )
                    .await?
            }
            Which::InSpace { space, email } => {
                let condition = "space = $1 and user_id in (select user_id from postern.accounts where lower(email) = $2)";
                self.db.rows(&delete(condition), &[&space, &email]).await?
            }
        };
        // Auth has no route that ends someone else's session, so its rows are deleted as its logout would.
        // A failure is harmless, since only Postern ever held the refresh token.
        let upstream = match which {
            Which::OfUser { user, except } => {
                self.db
                    .run(sql!("auth/end_sessions_of_user"), &[&user, &except])
                    .await
            }
            _ if ended.is_empty() => Ok(()),
            _ => {
                let sql = sql!("auth/end_sessions");
                self.db.run(sql, &[&ended]).await
            }
        };
        best_effort("end sessions in Auth's table", upstream);
        Ok(ended)
    }

    fn seal(&self, access: &str, refresh: &str) -> Result<String> {
        self.keys.seal(
            SealedAs::SessionRow,
            format!("{access} {refresh}").as_bytes(),
        )
    }

    /// Also says whether an old key sealed them.
    pub(super) fn open(&self, sealed: &str) -> Result<(TokenPair, bool)> {
        let opened = self.keys.open(SealedAs::SessionRow, sealed.as_bytes());
        let pair = opened
            .as_ref()
            .and_then(|opened| std::str::from_utf8(&opened.content).ok()?.split_once(' '));
        let (access, refresh) = pair.ok_or_else(|| {
            Error::unavailable("a session was sealed by a key that session.keys lacks")
        })?;
        let tokens = TokenPair {
            access: access.to_owned().into(),
            refresh: refresh.to_owned().into(),
        };
        Ok((tokens, opened.is_some_and(|opened| opened.old_key)))
    }
}
