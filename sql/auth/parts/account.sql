-- Accounts a with their Auth users u. A where clause follows.
select a.user_id as id, nullif(u.email, '') as email, a.username, a.first_name, a.last_name, a.roles, a.active,
       u.email_confirmed_at as confirmed_at, a.created_at, a.last_login_at,
       coalesce(u.encrypted_password, '') <> '' and not a.passwordless as has_password,
       '+' || nullif(u.phone, '') as phone, u.is_anonymous is true as is_anonymous, u.is_sso_user is true as is_sso,
       case when a.pending_email_at > now() - interval '1 day' and a.pending_email is distinct from lower(u.email)
            then a.pending_email end as pending_email,
       array(select distinct case when i.provider like 'sso:%' then 'sso' else i.provider::text end
             from auth.identities i where i.user_id = u.id order by 1) as providers
from postern.accounts a join auth.users u on u.id = a.user_id
