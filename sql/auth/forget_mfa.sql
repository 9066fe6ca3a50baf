-- Lowers the sessions of user $1 that Auth has lowered. $2: whether another authenticator is left.
with changed as (
  update postern.sessions s set passed_mfa = false, needs_mfa = $2, limited_since = now()
  where user_id = $1 and passed_mfa
    and not ($2 and exists (select from auth.sessions a where a.id = s.id and a.aal = 'aal2')))
select postern.announce_user($1)
