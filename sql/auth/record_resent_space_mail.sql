-- Moves the record of a space's link to the confirmation just resent to $1. $2: next.
update postern.mail_requests r set sent_at = u.confirmation_sent_at, next = coalesce($2, r.next)
from auth.users u
where {by_email} and u.email_confirmed_at is null
  and r.user_id = u.id and r.slot = 'confirmation' and r.space is not null
returning true
