-- Whether another user has e-mail address $1 at an OAuth provider.
select exists (select from auth.identities where email = $1 and provider not like 'sso:%'
and user_id not in (select id from auth.users u where {by_email}))
