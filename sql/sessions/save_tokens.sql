-- A new token pair $3 for session $1: from a refresh of generation $2, or if that is null from an MFA code.
-- $4 and $5: issue and expiry. $6: needs MFA. $7: passed MFA. $8: no refresh begins until then.
update postern.sessions
set tokens = $3, token_issued_at = $4, needs_mfa = $6, passed_mfa = $7,
    -- A token issued before the session's new password is refused anyway, so it counts as expired.
    token_expires_at = case when $4 < oldest_token_issued_at then $4 else $5 end,
    generation = generation + 1, refresh_failures = 0,
    -- During that pause the row is its own lease owner. A replica's lease has another, and a back-off none.
    -- Replicas of the released version read it this way too.
    lease_owner = case when $8 is not null then id end, lease_until = $8,
    oldest_generation = case when (needs_mfa and not $6) or ($7 and $2 is null)
                             then greatest(generation + 1, oldest_generation) else oldest_generation end,
    limited_since = case when $6 and not needs_mfa then now() else limited_since end,
    link_hash = case when not $7 then link_hash end
where id = $1 and generation = coalesce($2, generation)
