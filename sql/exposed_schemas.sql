-- Whether the API roles exist, all schemas, and those that PostgREST exposes. $1 is its login role.
select to_regrole('anon') is not null and to_regrole('authenticated') is not null,
  array(select nspname::text from pg_namespace),
  array(select trim(name) from pg_db_role_setting, unnest(setconfig) setting,
          unnest(string_to_array(substring(setting from '^pgrst\.db_schemas=(.*)'), ',')) name
        where setrole = to_regrole($1)
          -- Postgres writes 0 for a setting that applies to every database.
          and setdatabase in (0, (select oid from pg_database where datname = current_database())))
