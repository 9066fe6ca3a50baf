-- The link that code $2 stands for, where e-mail address $1 is stored with capitals.
select token::text from auth.users u, unnest(array[u.confirmation_token, u.recovery_token]) token
where {by_email} and u.email <> $1
  and replace(token, 'pkce_', '') = encode(sha224(convert_to(u.email || $2, 'UTF8')), 'hex')
