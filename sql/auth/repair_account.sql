-- Makes the missing account and preferences rows of user $1.
with account as (insert into postern.accounts (user_id, email) select id, email from auth.users where id = $1 on conflict do nothing)
select postern.ensure_preferences(id) from auth.users where id = $1
