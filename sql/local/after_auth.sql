-- Runs at every start of `postern dev`, once the Auth server has made its tables.

-- Columns of the real server's that lite lacks, and that seed files fill.
alter table auth.users add column if not exists instance_id uuid, add column if not exists is_super_admin boolean;
create index if not exists users_instance_id_email_idx on auth.users (instance_id, lower(email));
alter table auth.identities alter column id set default gen_random_uuid();

-- lite writes metadata as a JSON string, in which a project's triggers would find no field.
create or replace function extensions.unwrap_user_metadata() returns trigger
language plpgsql set search_path = '' as $$
begin
  if jsonb_typeof(new.raw_user_meta_data) = 'string' then
    new.raw_user_meta_data := (new.raw_user_meta_data #>> '{}')::jsonb;
  end if;
  if jsonb_typeof(new.raw_app_meta_data) = 'string' then
    new.raw_app_meta_data := (new.raw_app_meta_data #>> '{}')::jsonb;
  end if;
  return new;
end
$$;
-- Triggers fire in order of name.
create or replace trigger "0_unwrap_metadata" before insert or update on auth.users
  for each row execute function extensions.unwrap_user_metadata();

-- Lets PostgREST see a migration as soon as it commits, as it does on Supabase.
create or replace function extensions.reload_postgrest() returns event_trigger
language plpgsql as $$
begin
  notify pgrst, 'reload schema';
end
$$;
drop event trigger if exists reload_postgrest;
create event trigger reload_postgrest on ddl_command_end
  execute function extensions.reload_postgrest();
