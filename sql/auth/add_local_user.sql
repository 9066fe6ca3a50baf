-- Adds a confirmed user under `postern dev`, whose light Auth server has no admin routes. $1 is the
-- address and $2 the password. Gives the user's id.
with added as (
  insert into auth.users (id, instance_id, aud, role, email, encrypted_password, email_confirmed_at, created_at,
    updated_at, raw_app_meta_data, raw_user_meta_data)
  values (gen_random_uuid(), '00000000-0000-0000-0000-000000000000', 'authenticated', 'authenticated', $1::text,
    extensions.crypt($2::text, extensions.gen_salt('bf', 10)), now(), now(), now(),
    '{"provider": "email", "providers": ["email"]}', '{}')
  returning id, email
)
insert into auth.identities (user_id, provider, provider_id, identity_data, created_at, updated_at)
select id, 'email', id::text, jsonb_build_object('sub', id, 'email', email, 'email_verified', true), now(), now()
from added
returning user_id
