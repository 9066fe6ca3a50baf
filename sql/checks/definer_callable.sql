-- A SECURITY DEFINER function that the data API offers under /rpc.
select 'warning', f.name,
  format('It runs with its owner''s rights, past every policy, and %s can call it. '
         'If policies need it, move it to a schema that is not exposed.',
         string_agg(r.rolname, ' and ' order by r.rolname)),
  format('revoke execute on function %s from public, anon, authenticated;', f.name)
from routine f
join api_role r on has_function_privilege(r.oid, f.oid, 'execute')
  and has_schema_privilege(r.oid, f.pronamespace, 'usage')
where f.prosecdef and f.exposed and f.prokind = 'f'
  and f.prorettype not in ('trigger'::regtype, 'event_trigger'::regtype)
group by f.name
