-- A role with the rights that `postgres` has on hosted Supabase, where it is no superuser. It may
-- use Auth's tables and put triggers on them, but owns nothing in `auth`.

do $$
begin
  if to_regrole('hosted_postgres') is null then
    create role hosted_postgres login createdb createrole bypassrls;
  end if;
end
$$;

grant anon, authenticated, service_role, authenticator to hosted_postgres with admin option;
grant create on database postgres to hosted_postgres;
alter publication supabase_realtime owner to hosted_postgres;
grant all on schema public, extensions to hosted_postgres;
grant usage on schema auth, storage, realtime to hosted_postgres;
grant select, insert, update, delete, references, trigger on all tables in schema auth to hosted_postgres;

grant usage on schema vault to hosted_postgres;
grant select, delete, references on all tables in schema vault to hosted_postgres;
grant execute on all functions in schema vault to hosted_postgres;

-- lite makes the ledger of migrations, which there is the project's own.
create schema if not exists supabase_migrations;
alter schema supabase_migrations owner to hosted_postgres;
alter table if exists supabase_migrations.schema_migrations owner to hosted_postgres;

alter default privileges for role hosted_postgres in schema public
  grant all on tables to anon, authenticated, service_role;
alter default privileges for role hosted_postgres in schema public
  grant all on sequences to anon, authenticated, service_role;
alter default privileges for role hosted_postgres in schema public
  grant all on functions to anon, authenticated, service_role;

-- There the extension supautils allows these settings, and policies on these tables.
grant set on parameter pgrst.db_pre_request, session_replication_role to hosted_postgres;
alter table storage.buckets owner to hosted_postgres;
alter table storage.objects owner to hosted_postgres;
alter table realtime.messages owner to hosted_postgres;
