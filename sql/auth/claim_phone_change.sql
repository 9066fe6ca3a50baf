-- Whether user $1 has asked for the number $2. If so, other users' requests for it are dropped.
with own as (select from auth.users where id = $1 and phone_change = $2),
dropped as (
  update auth.users set phone_change = '', phone_change_token = ''
  where phone_change = $2 and id <> $1 and exists (select from own)
)
select exists (select from own)
