-- The user who has the number $1. `has_other_way_in` if the account does not rest on it alone.
select id, phone_confirmed_at is not null as confirmed,
       email_confirmed_at is not null or invited_at is not null
         or exists (select from auth.identities where user_id = u.id and provider <> 'phone') as has_other_way_in
from auth.users u where phone = $1 and not is_sso_user
