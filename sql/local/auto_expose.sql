-- Makes default privileges follow `auto_expose_new_tables` in config.toml, which the session gives as
-- `postern.should_expose_new_tables`. It acts only when that setting changes, so that default
-- privileges which a migration sets are kept. Tables that exist keep their grants.

do $$
declare
  wanted boolean := current_setting('postern.should_expose_new_tables');
begin
  if wanted = coalesce(current_setting('postern.exposes_new_tables', true)::boolean, true) then
    return;
  end if;

  if wanted then
    alter default privileges in schema public grant all on tables to anon, authenticated, service_role;
    alter default privileges in schema public grant all on sequences to anon, authenticated, service_role;
    alter default privileges in schema public grant all on functions to anon, authenticated, service_role;
  else
    alter default privileges in schema public
      revoke select, insert, update, delete on tables from anon, authenticated, service_role;
    alter default privileges in schema public
      revoke usage, select on sequences from anon, authenticated, service_role;
    alter default privileges in schema public revoke execute on functions from anon, authenticated, service_role;
  end if;
  execute format('alter database %I set postern.exposes_new_tables = %L', current_database(), wanted);
end
$$;
