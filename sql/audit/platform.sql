-- The rest of what a hosted project has before its first migration.

grant create on schema public, extensions to supabase_admin;
create schema graphql;
create schema pgsodium;
create role pgsodium_keyiduser;
create role pgsodium_keyholder;
create role pgsodium_keymaker;

create schema supabase_migrations;
create table supabase_migrations.schema_migrations (version text primary key, statements text[], name text);

-- Database webhooks, which send nothing here.
create schema supabase_functions;
create function supabase_functions.http_request() returns trigger language plpgsql as 'begin return new; end';

create function realtime.broadcast_changes(
  topic_name text, event_name text, operation text, table_name text, table_schema text,
  new record, old record, level text default 'ROW'
) returns void language plpgsql as 'begin end';

-- Newer schema dumps name these.
create table storage.prefixes (bucket_id text, name text, level int, primary key (bucket_id, name));
alter table storage.prefixes enable row level security;
do $$
declare
  name text;
begin
  foreach name in array '{delete_prefix_hierarchy_trigger, enforce_bucket_name_length, objects_insert_prefix_trigger,
    objects_update_prefix_trigger, prefixes_insert_trigger, protect_delete, update_updated_at_column}'::text[]
  loop
    execute format('create or replace function storage.%I() returns trigger language plpgsql as %L',
                   name, 'begin return coalesce(new, old); end');
  end loop;
end
$$;
