-- A new session. The first five columns come from a row s, because the expiry reads them.
insert into postern.sessions (remember, needs_mfa, needs_password, created_at, limited_since, expires_at, id, user_id, bearer,
                              passed_mfa, space, address, user_agent, tokens, token_issued_at, token_expires_at, link_hash)
select s.*, {expiry}, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14
from (values ($1, $2, $3, now(), now())) s (remember, needs_mfa, needs_password, created_at, limited_since)
