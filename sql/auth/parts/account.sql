-- Accounts a with their Auth users u. A where clause follows.
select a.user_id as id, nullif(u.email, '') as email, a.username, a.first_name, a.last_name, a.roles, a.active,
       u.email_confirmed_at as confirmed_at, a.created_at, a.last_login_at,
       coalesce(u.encrypted_password, '') <> '' and not a.passwordless as has_password
from postern.accounts a join auth.users u on u.id = a.user_id
