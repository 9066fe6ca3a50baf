-- The users who have e-mail address $1, best established first.
select id, email_confirmed_at is not null as confirmed,
       coalesce(invited_at, phone_confirmed_at) is not null as reserved
from auth.users u where {by_email} order by confirmed desc, reserved desc, created_at
