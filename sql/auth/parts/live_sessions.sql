-- Records activity on the sessions $1, and lists as "live" those that are still good.
with touched as (
  update postern.sessions s set last_seen_at = now(), expires_at = {expiry}
  where id in (select id from postern.sessions
               where id = any($1) and expires_at > now()
                 and last_seen_at < now() - interval '{touch_seconds} s'
               for no key update skip locked)
  returning id, expires_at
), live as (
  select s.*, u.email::text, u.is_anonymous is true as is_anonymous, a.username, a.roles,
         array({spaces} and m.space = coalesce(s.space, m.space)) as spaces,
         (extract(epoch from least(coalesce(t.expires_at, s.expires_at), {expiry})) * 1000)::bigint
           as expires_at_ms
  from postern.sessions s
  join postern.accounts a on a.user_id = s.user_id
  join auth.users u on u.id = s.user_id
  join auth.sessions upstream on upstream.id = s.id
  left join touched t on t.id = s.id
  where s.id = any($1) and s.expires_at > now() and {expiry} > now() and {is_usable}
    and (upstream.not_after is null or upstream.not_after > now())
    and (s.space is null or s.space in ({spaces}))
)
