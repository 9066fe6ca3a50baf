-- Whether user $1 was made by OAuth and never let in. Deletes one who is under a minute old.
with stranger as (
  select id, u.created_at from auth.users u left join postern.accounts a on a.user_id = u.id
  where id = $1 and invited_at is null and phone_confirmed_at is null
    and coalesce(encrypted_password, '') = ''
    and not exists (select from auth.identities where user_id = $1 and provider = 'email')
    and exists (select from auth.identities where user_id = $1)
    and a.last_login_at is null and coalesce(a.roles, '{}') = '{}'
    and (a.created_at > u.created_at + interval '1 hour') is not true
), deleted as (
  delete from auth.users where id in (select id from stranger where created_at > now() - interval '1 minute'))
select exists (select from stranger)
