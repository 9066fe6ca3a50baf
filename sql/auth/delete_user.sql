-- Deletes user $1, and what is filed under their e-mail address.
with own as (select lower(email) as email from auth.users where id = $1 and not is_sso_user),
     signups as (delete from postern.signups where email = (select email from own)),
     memberships as (delete from postern.space_members where email = (select email from own))
delete from auth.users where id = $1
