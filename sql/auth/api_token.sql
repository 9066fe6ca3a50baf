-- API token $1 with its owner's claims. If $2 is its hash, its use is recorded.
with used as (update postern.api_tokens set last_used_at = now()
              where id = $1 and hash = $2 and (expires_at is null or expires_at > now()))
select t.id, t.scope, encode(t.hash, 'hex') as hash, floor(extract(epoch from t.expires_at))::bigint as expires_at,
       array({spaces}) as spaces, a.role_is_hooked,
       jsonb_build_object('id', u.id, 'email', nullif(u.email, ''), 'username', a.username, 'roles', a.roles,
                          'is_anonymous', u.is_anonymous is true) as user,
       jsonb_build_object(
         'role', coalesce(u.role, ''), 'email', nullif(u.email, ''), 'phone', coalesce(u.phone, ''),
         'app_metadata', coalesce(u.raw_app_meta_data, '{{}}'), 'user_metadata', coalesce(u.raw_user_meta_data, '{{}}'),
         'is_anonymous', u.is_anonymous is true, 'aal', 'aal1') as owners_claims
from postern.api_tokens t join postern.accounts a using (user_id) join auth.users u on u.id = t.user_id
where t.id = $1 and {is_usable}
