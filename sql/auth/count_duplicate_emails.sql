-- How many e-mail addresses belong to several users, ignoring case. No parameters.
select count(*) from (
  select from auth.users where email <> '' and not is_sso_user
  group by lower(email) having count(*) > 1
) duplicates
