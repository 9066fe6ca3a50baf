-- What every file in checks/ may select from. $1 lists the schemas that the data API exposes,
-- and $2 matches those that are Supabase's own. A check returns severity, object, reason and fix.
with recursive api_role as (
  select oid, rolname from pg_roles where rolname in ('anon', 'authenticated')
),
schema as (
  select oid, nspname, nspname = any ($1) as exposed,
    nspname ~ $2 as managed
  from pg_namespace
),
relation as (
  select c.oid, c.relname, c.relkind, c.relrowsecurity, s.nspname, s.exposed, s.managed,
    exists (select from pg_options_to_table(c.reloptions)
            where case when option_name = 'security_invoker' then option_value::boolean end) as security_invoker,
    format('%I.%I', s.nspname, c.relname) as name,
    (select string_agg(r.rolname, ' and ' order by r.rolname) from api_role r
     where has_schema_privilege(r.oid, s.oid, 'usage')
       and (has_any_column_privilege(r.oid, c.oid, 'select, insert, update')
            or has_table_privilege(r.oid, c.oid, 'delete'))) as reached_by
  from pg_class c join schema s on s.oid = c.relnamespace
  where c.relkind in ('r', 'p', 'v', 'm', 'f') and s.nspname !~ '^(pg_|information_schema$)'
    and (c.relkind = 'f' or c.oid not in (
      select objid from pg_depend where classid = 'pg_class'::regclass and deptype = 'e'))
),
api_relation as (
  select * from relation where exposed and not managed and reached_by is not null
),
policy as (
  select p.oid, p.polrelid, p.polcmd, p.polpermissive, p.polroles, t.name as table_name, t.relname, t.managed,
    format('%s.%I', t.name, p.polname) as name,
    format('%I on %s', p.polname, t.name) as target,
    e.using_sql, e.check_sql, concat_ws(' ', e.using_sql, e.check_sql) as expressions
  from pg_policy p
  join relation t on t.oid = p.polrelid
  cross join lateral (
    select pg_get_expr(p.polqual, p.polrelid) as using_sql, pg_get_expr(p.polwithcheck, p.polrelid) as check_sql
    offset 0
  ) e
  where (not t.managed or t.name in ('storage.objects', 'storage.buckets', 'realtime.messages'))
    and exists (
      select from api_role r, unnest(p.polroles) grantee
      where case when grantee = 0 then true else pg_has_role(r.oid, grantee, 'usage') end)
),
routine as (
  select p.oid, p.proname, p.prosecdef, p.proconfig, p.prorettype, p.prokind, p.pronamespace, s.exposed,
    coalesce(pg_get_function_sqlbody(p.oid), p.prosrc) as body,
    format('%I.%I(%s)', s.nspname, p.proname, oidvectortypes(p.proargtypes)) as name
  from pg_proc p join schema s on s.oid = p.pronamespace
  where not s.managed
    and p.oid not in (select objid from pg_depend where classid = 'pg_proc'::regclass and deptype = 'e')
),
-- Postgres records what a policy calls, but not what a function does, so those calls are found by name.
called (policy, routine) as (
  select objid, refobjid from pg_depend
  where classid = 'pg_policy'::regclass and refclassid = 'pg_proc'::regclass
  union
  select called.policy, inner_call.oid
  from called
  join routine f on f.oid = called.routine
  cross join regexp_matches(f.body, '(\w+)"?\s*\(', 'g') word
  join routine inner_call on lower(inner_call.proname) = lower(word[1])
),
-- A policy's own text, and the body of each function that it leads to.
policy_source as (
  select name, target, 'It' as subject, expressions as source from policy
  union
  select p.name, p.target, format('It calls %s, which', f.name), f.body
  from policy p join called on called.policy = p.oid join routine f on f.oid = called.routine
)
