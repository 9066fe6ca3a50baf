-- The e-mail address behind username $1: an account's, or else the latest signup's.
select email, opens_account from (
  select u.email::text, not u.is_sso_user as opens_account, true as is_account, null::timestamptz as named_at
  from postern.accounts a join auth.users u on u.id = a.user_id where lower(a.username) = lower($1)
  union all
  select email, kind = 'first' and not postern.signup_is_contested(email), false, created_at
  from postern.signups where lower(username) = lower($1)
) named order by is_account desc, named_at desc limit 1
