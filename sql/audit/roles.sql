-- All that the superuser of the throw-away database does. It then shuts itself out, so that no
-- project's SQL ever runs with its rights.

create role postgres login createdb createrole bypassrls password '{password}';
alter role postgres set createrole_self_grant = 'set, inherit';
alter database postgres owner to postgres;
grant set on parameter
  session_replication_role, pgrst.db_pre_request, pgrst.db_schemas, pgrst.db_max_rows,
  pgrst.db_aggregates_enabled, pgrst.db_plan_enabled, pgrst.db_extra_search_path
to postgres;
alter role current_user nologin password null;
