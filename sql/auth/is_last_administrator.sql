-- Whether user $1 is an administrator, and no other could sign in.
select coalesce(bool_or(a.user_id = $1) and not bool_or(a.user_id <> $1 and u.email_confirmed_at is not null and {is_usable}), false)
from postern.accounts a join auth.users u on u.id = a.user_id where 'admin' = any (a.roles) and a.active
