-- Removes the password of user $1, who may not have chosen it.
with dropped as (
  update auth.users set encrypted_password = null where id = $1 and encrypted_password <> '' returning id)
select exists (select from dropped)
