-- What a Supabase database has before its Auth server first starts. Runs at every start of
-- `postern dev`.

do $$
declare
  wanted record;
begin
  for wanted in values
    ('anon', 'nologin noinherit'),
    ('authenticated', 'nologin noinherit'),
    ('service_role', 'nologin noinherit bypassrls'),
    ('authenticator', 'login noinherit'),
    ('supabase_auth_admin', 'login noinherit createrole'),
    ('supabase_admin', 'nologin'),
    ('supabase_storage_admin', 'nologin'),
    ('supabase_functions_admin', 'nologin'),
    ('supabase_realtime_admin', 'nologin'),
    ('supabase_read_only_user', 'nologin'),
    ('dashboard_user', 'nologin')
  loop
    if to_regrole(wanted.column1) is null then
      execute format('create role %I %s', wanted.column1, wanted.column2);
    end if;
  end loop;
end
$$;

grant anon, authenticated, service_role to authenticator;
alter role supabase_auth_admin set search_path = auth;
create schema if not exists auth authorization supabase_auth_admin;

-- Once only, so that what a project's migrations revoke afterwards stays revoked.
do $$
begin
  if to_regnamespace('extensions') is not null then
    return;
  end if;

  create schema extensions;
  create extension pgcrypto schema extensions;
  create extension "uuid-ossp" schema extensions;
  alter database postgres set search_path = "$user", public, extensions;
  grant usage on schema public, auth, extensions to anon, authenticated, service_role;

  -- Most existing migrations count on these grants, which new hosted projects no longer make.
  alter default privileges in schema public grant all on tables to anon, authenticated, service_role;
  alter default privileges in schema public grant all on sequences to anon, authenticated, service_role;
  alter default privileges in schema public grant all on functions to anon, authenticated, service_role;
end
$$;
