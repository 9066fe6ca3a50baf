-- Records the mail just sent to $1, with its purpose $2, space $3, next $4 and remember $5.
insert into postern.mail_requests as r (user_id, slot, sent_at, purpose, space, next, remember)
select u.id, s.slot, s.sent_at, $2, $3, $4, $5
from auth.users u, lateral (values ('confirmation', u.confirmation_sent_at), ('recovery', u.recovery_sent_at)) s (slot, sent_at)
where {by_email} and s.sent_at is not null
  and case $2 when 'signup' then s.slot = 'confirmation' and u.email_confirmed_at is null
              when 'recovery' then s.slot = 'recovery' else true end
order by s.sent_at desc limit 1
on conflict (user_id, slot) do update
set sent_at = excluded.sent_at, purpose = $2, space = $3, remember = $5,
    next = coalesce($4, case when $2 = 'signup' then r.next end)
