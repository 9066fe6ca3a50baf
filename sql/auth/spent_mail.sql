-- What is known about the mail whose token user $1 has just spent from slot $2.
select ceil(extract(epoch from now() - coalesce(u.{slot}_sent_at, r.sent_at, i.at)))::bigint as age_seconds,
       r.purpose, r.space, r.next, r.remember is true as remember, i.at is not null as invited,
       coalesce(u.{slot}_token, '') <> '' as superseded
from auth.users u
left join lateral (select (to_jsonb(u) ->> 'invited_at')::timestamptz where $2 = 'confirmation') i (at) on true
left join postern.mail_requests r
  on r.user_id = u.id and r.slot = $2 and r.sent_at = coalesce(u.{slot}_sent_at, greatest(r.sent_at, i.at))
where u.id = $1
