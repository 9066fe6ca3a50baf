-- Whether PostgREST is set to call the guard, directly or through another function. No parameters.
select exists (
  select from pg_db_role_setting, unnest(setconfig) setting
  where setrole = to_regrole('authenticator') and setting like 'pgrst.db_pre_request=%'
    and (split_part(setting, '=', 2) = 'postern.guard' or exists (
      select from pg_proc where proname = regexp_replace(setting, '^.*[.=]', '') and prosrc like '%postern.guard(%')))
