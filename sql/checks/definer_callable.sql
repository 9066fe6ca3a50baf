-- A SECURITY DEFINER function that the data API offers under /rpc. Revoking it would break whatever
-- runs it with the caller's rights, and moving it would break whatever calls it by name.
select 'warning', f.name,
  format('It runs with its owner''s rights, past every policy, and %s can call it.',
         string_agg(r.rolname, ' and ' order by r.rolname)),
  case
    when not used.by_reference and used.by_invoker is null
      then format('revoke execute on function %s from public, anon, authenticated;', f.name)
    when used.by_name is null
      then format(E'create schema if not exists policy_helpers;\nalter function %s set schema policy_helpers;', f.name)
    else format('-- Move it to a schema that is not exposed, and correct its callers: %s', translate(used.by_name, E'\r\n', '  '))
  end
from routine f
join api_role r on has_function_privilege(r.oid, f.oid, 'execute')
  and has_schema_privilege(r.oid, f.pronamespace, 'usage')
cross join lateral (
  select
    -- Policies, views, defaults and constraints follow a function that moves.
    exists (select from pg_depend where refclassid = 'pg_proc'::regclass and refobjid = f.oid) as by_reference,
    string_agg(caller.name, ', ' order by caller.name) as by_name,
    min(caller.name) filter (where not caller.prosecdef) as by_invoker
  from routine caller
  where caller.oid <> f.oid and strpos(lower(caller.body), lower(f.proname)) > 0
) used
where f.prosecdef and f.exposed and f.prokind = 'f'
  and f.prorettype not in ('trigger'::regtype, 'event_trigger'::regtype)
group by f.name, used.by_reference, used.by_name, used.by_invoker
