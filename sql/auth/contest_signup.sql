-- Marks the unconfirmed e-mail address $1 as contested.
insert into postern.signups (email, kind, expires_at)
select $1, 'rival', now() from auth.users u left join postern.accounts a on a.user_id = u.id
where {by_email} and u.email_confirmed_at is null and u.phone_confirmed_at is null and a.passwordless is not true
  and not exists (select from postern.signups where email = $1 and kind = 'rival' and password_hash is null)
