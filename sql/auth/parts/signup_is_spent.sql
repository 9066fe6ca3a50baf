-- Whether a row of postern.signups can go.
expires_at < now() and (
kind = 'decoy' and username is null
and exists (select from postern.signups later where later.email = signups.email
            and later.created_at > signups.created_at and later.password_hash is not null)
or not exists (select from postern.accounts where lower(email) = signups.email)
   and not exists (select from auth.users where email = signups.email and not is_sso_user)
   and not exists (select from auth.identities where email = signups.email))
