-- Postern's schema or the migration ledger, listed in the data API or granted to its roles.
select 'error', nspname::text,
  'The data API exposes this schema, which is private. Also take it out of [api] schemas in '
  'supabase/config.toml and the exposed schemas in the dashboard.',
  format('alter role authenticator set pgrst.db_schemas = %L; notify pgrst, ''reload config'';', coalesce(
    (select string_agg(name, ', ') from unnest($1) name where name not in ('postern', 'supabase_migrations')),
    'public'))
from schema
where exposed and nspname in ('postern', 'supabase_migrations')
union all
select 'error', name, format('It is private, but granted to %s.', reached_by),
  format('revoke all on %s from public, anon, authenticated;', name)
from relation
where nspname in ('postern', 'supabase_migrations') and reached_by is not null
union all
select 'error', name, 'It is internal to Postern, but an API role may call it.',
  format('revoke execute on function %s from public, anon, authenticated;', name)
from routine f
where name like 'postern.%'
  and name not in ('postern.has_role(text)', 'postern.is_member(text)', 'postern.caller_is_live()', 'postern.guard()')
  and exists (select from api_role r where has_function_privilege(r.oid, f.oid, 'execute'))
