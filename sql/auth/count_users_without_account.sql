-- How many users have no row in postern.accounts. No parameters.
select count(*) from auth.users u
where not exists (select from postern.accounts where user_id = u.id)
