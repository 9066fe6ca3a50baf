-- Adds a confirmed user for `rls probe`. It fills in the id, the address and the two kinds of metadata.
insert into auth.users (id, email, raw_user_meta_data, raw_app_meta_data, aud, role, email_confirmed_at, created_at, updated_at)
values ({values}, 'authenticated', 'authenticated', now(), now(), now())
