-- The columns of a session, for those that are live.
{live}
select id, spaces, space, bearer, remember, needs_mfa, needs_password, passed_mfa, token_issued_at,
       token_expires_at, generation, oldest_generation, oldest_token_issued_at, sightings, tokens, expires_at_ms,
       floor(extract(epoch from created_at))::bigint as created_at,
       jsonb_build_object('id', user_id, 'email', nullif(email, ''), 'username', username, 'is_anonymous', is_anonymous,
                          'roles', case when space is null then roles else '{{}}' end) as user
from live
