-- All that the probe needs to know, as one JSON document. $1 lists the exposed schemas, and $2
-- is a pattern for Supabase's own schemas. A column is referred to by its index, from 0, among the
-- table's columns that are not dropped.
with recursive project_schema as (
  select oid, nspname from pg_namespace
  where nspname !~ $2 and nspname <> 'postern'
),
exposed as (
  select c.oid from pg_class c join project_schema s on s.oid = c.relnamespace
  where c.relkind in ('r', 'p') and s.nspname = any ($1)
    and c.oid not in (select objid from pg_depend where classid = 'pg_class'::regclass and deptype = 'e')
),
-- The project's tables, Storage's files, and all that they refer to except auth.users.
known (oid) as (
  select c.oid from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p')
    and (n.oid in (select oid from project_schema) or (n.nspname, c.relname) = ('storage', 'objects'))
  union
  select k.confrelid from known join pg_constraint k on k.conrelid = known.oid and k.contype = 'f'
  where k.confrelid <> 'auth.users'::regclass
),
-- Follows each domain down to its base type, gathering constraints. A typmod of -1 means none.
domain (oid, base, typmod, required, checks) as (
  select oid, oid, -1, false, ''::text collate "C" from pg_type
  where typtype = 'd' and oid in (select atttypid from pg_attribute join known on known.oid = attrelid)
  union all
  select d.oid, t.typbasetype, greatest(d.typmod, t.typtypmod), d.required or t.typnotnull, concat(d.checks,
    (select string_agg(pg_get_constraintdef(k.oid), ' ') from pg_constraint k where k.contypid = t.oid))
  from domain d join pg_type t on t.oid = d.base and t.typtype = 'd'
),
trigger_function as (
  select tgrelid, p.proname from pg_trigger g join pg_proc p on p.oid = g.tgfoid where not g.tgisinternal
)
select json_build_object(
  'tables', (select coalesce(json_agg(t order by t.name), '[]') from (
    select format('%I.%I', n.nspname, c.relname) as name, c.relname as bare_name,
      c.oid in (select oid from exposed) as exposed, c.relrowsecurity as rls, policy.text as policy_sql,
      (select coalesce(json_agg(json_build_object(
          'name', quote_ident(polname), 'bare_name', polname, 'command', polcmd, 'permissive', polpermissive,
          'using', pg_get_expr(polqual, polrelid), 'check', pg_get_expr(polwithcheck, polrelid),
          'roles', array(
            select role from unnest('{anon,authenticated}'::text[]) role where exists (
              select from unnest(polroles) grantee
              where case when grantee = 0 then true else pg_has_role(role, grantee, 'usage') end))
        ) order by polname), '[]') from pg_policy where polrelid = c.oid) as policies,
      array(select proname from trigger_function where tgrelid = c.oid) as triggers,
      array(select role from unnest('{anon,authenticated}'::text[]) role
            where has_schema_privilege(role, n.oid, 'usage') and has_table_privilege(role, c.oid, 'delete')) as roles_that_may_delete,
      (select coalesce(json_agg(json_build_object(
          'name', quote_ident(a.attname), 'bare_name', a.attname,
          'type', coalesce(element.typname, t.typname), 'category', coalesce(element.typcategory, t.typcategory),
          'is_array', element.oid is not null, 'modifier', greatest(a.atttypmod, d.typmod),
          'labels', array(select enumlabel from pg_enum where enumtypid in (t.oid, element.oid) order by enumsortorder),
          'domain_checks', coalesce(d.checks, ''), 'required', a.attnotnull or coalesce(d.required, false),
          'default', pg_get_expr(f.adbin, f.adrelid), 'generated', a.attgenerated <> '', 'identity', a.attidentity <> '',
          'in_policy', exists (
            select from pg_policy p join pg_depend e on e.classid = 'pg_policy'::regclass and e.objid = p.oid
            where p.polrelid = c.oid and e.refobjid = c.oid and e.refobjsubid = a.attnum),
          'grants', array(
            select role || ' ' || privilege
            from unnest('{anon,authenticated}'::text[]) role, unnest('{select,insert,update}'::text[]) privilege
            where has_schema_privilege(role, n.oid, 'usage') and has_column_privilege(role, c.oid, a.attnum, privilege))
        ) order by a.attnum), '[]')
       from pg_attribute a
       left join (select domain.* from domain join pg_type b on b.oid = base and b.typtype <> 'd') d on d.oid = a.atttypid
       join pg_type t on t.oid = coalesce(d.base, a.atttypid)
       left join pg_type element on element.oid = t.typelem and t.typcategory = 'A'
       left join pg_attrdef f on f.adrelid = a.attrelid and f.adnum = a.attnum
       where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped) as columns,
      array(select array_position(live.numbers, number) - 1 from pg_constraint k, unnest(k.conkey) number
            where k.conrelid = c.oid and k.contype = 'p') as key,
      (select coalesce(json_agg(json_build_object('name', k.name, 'sql', k.sql, 'is_unique', k.is_unique, 'columns', array(
          select array_position(live.numbers, number) - 1 from unnest(k.numbers) number
          where number = any (live.numbers)))), '[]')
       from (
         select conname, case when contype = 'c' then pg_get_constraintdef(oid) end, false, conkey
         from pg_constraint where conrelid = c.oid and contype in ('c', 'f')
         union all
         select i.indexrelid::regclass::text, null, i.indisunique and i.indpred is null, i.indkey::int2[] || array(
           select refobjsubid::int2 from pg_depend where classid = 'pg_class'::regclass and objid = i.indexrelid)
         from pg_index i where i.indrelid = c.oid and (i.indisunique or i.indisexclusion)
         union all
         -- Partition bounds, whose errors name no constraint.
         select null, nullif(concat(pg_get_expr(c.relpartbound, c.oid), (
             select string_agg(pg_get_expr(part.relpartbound, part.oid), ' ')
             from pg_inherits join pg_class part on part.oid = inhrelid where inhparent = c.oid)), ''), false,
           array(select own.attnum from pg_attribute own join pg_attribute parent using (attname)
                 where own.attrelid = c.oid and parent.attrelid = p.partrelid and parent.attnum = any (p.partattrs))
         from pg_partitioned_table p
         where p.partrelid = c.oid or p.partrelid in (select inhparent from pg_inherits where inhrelid = c.oid)
       ) k (name, sql, is_unique, numbers)) as constraints,
      (select coalesce(json_agg(json_build_object(
          'parent_name', k.confrelid::regclass::text,
          'columns', array(select array_position(live.numbers, number) - 1 from unnest(k.conkey) number),
          'parent_columns', array(
            select (select count(*) from pg_attribute
                    where attrelid = k.confrelid and attnum between 1 and number - 1 and not attisdropped)
            from unnest(k.confkey) number)
        ) order by k.conkey), '[]')
       from pg_constraint k
       where k.conrelid = c.oid and k.contype = 'f' and (k.conparentid = 0 or c.relispartition)) as foreign_keys
    from known
    join pg_class c using (oid)
    join pg_namespace n on n.oid = c.relnamespace
    cross join lateral (
      select array(select attnum from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped
                   order by attnum) as numbers offset 0) live
    cross join lateral (
      select coalesce(string_agg(
        concat_ws(' OR ', pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid)), ' OR '), '') as text
      from pg_policy where polrelid = c.oid) policy
  ) t),
  'routines', (select coalesce(json_object_agg(name, body), '{}') from (
    select name, string_agg(body, ' ') as body from (
      select lower(p.proname), coalesce(pg_get_function_sqlbody(p.oid), p.prosrc)
      from pg_proc p join project_schema s on s.oid = p.pronamespace
      where p.oid not in (select objid from pg_depend where classid = 'pg_proc'::regclass and deptype = 'e')
      union all
      select lower(c.relname), pg_get_viewdef(c.oid)
      from pg_class c join project_schema s on s.oid = c.relnamespace where c.relkind = 'v'
    ) source (name, body) group by name) routine),
  'functions', (select coalesce(json_agg(f order by f.signature), '[]') from (
    select format('%I.%I', s.nspname, p.proname) as name, p.proname as bare_name,
      format('%I.%I(%s)', s.nspname, p.proname, oidvectortypes(p.proargtypes)) as signature,
      coalesce(pg_get_function_sqlbody(p.oid), p.prosrc) as body, p.prosecdef as is_definer,
      pg_get_function_arguments(p.oid) as declared_parameters, pg_get_function_result(p.oid) as result,
      array(select role from unnest('{anon,authenticated}'::text[]) role
            where s.nspname = any ($1) and has_schema_privilege(role, s.oid, 'usage')
              and has_function_privilege(role, p.oid, 'execute')) as callers,
      (select coalesce(json_agg(json_build_object(
          'name', quote_ident(coalesce(inputs.names[nth], '')), 'bare_name', coalesce(inputs.names[nth], ''),
          'type_sql', format_type(t.oid, null),
          'type_name', coalesce(element.typname, t.typname), 'category', coalesce(element.typcategory, t.typcategory),
          'is_array', element.oid is not null, 'has_default', nth > p.pronargs - p.pronargdefaults,
          'labels', array(select enumlabel from pg_enum where enumtypid in (t.oid, element.oid) order by enumsortorder)
        ) order by nth), '[]')
       from unnest(p.proargtypes::oid[]) with ordinality parameter (oid, nth)
       join pg_type t using (oid)
       left join pg_type element on element.oid = t.typelem and t.typcategory = 'A') as parameters
    from pg_proc p join project_schema s on s.oid = p.pronamespace
    cross join lateral (
      select array(select name from unnest(p.proargnames, p.proargmodes) argument (name, mode)
                   where coalesce(mode, 'i') in ('i', 'b', 'v')) as names) inputs
    where p.prokind = 'f'
      and p.oid not in (select objid from pg_depend where classid = 'pg_proc'::regclass and deptype = 'e')) f),
  'views', (select coalesce(json_agg(v order by v.name), '[]') from (
    select format('%I.%I', s.nspname, c.relname) as name, c.relname as bare_name, pg_get_viewdef(c.oid) as body,
      c.relkind = 'm' as is_materialized,
      array(select role from unnest('{anon,authenticated}'::text[]) role
            where has_schema_privilege(role, s.oid, 'usage') and has_table_privilege(role, c.oid, 'select, delete')) as callers
    from pg_class c join project_schema s on s.oid = c.relnamespace
    where c.relkind in ('v', 'm') and s.nspname = any ($1)
      and c.oid not in (select objid from pg_depend where classid = 'pg_class'::regclass and deptype = 'e')) v),
  'triggers', array(select distinct proname from trigger_function),
  'signup_triggers', array(select proname from trigger_function where tgrelid = 'auth.users'::regclass),
  'sequences', (select coalesce(json_agg(json_build_object(
      'name', c.oid::regclass::text, 'bare_name', c.relname, 'increment', q.seqincrement,
      'table', (select refobjid::regclass::text from pg_depend
                where classid = 'pg_class'::regclass and objid = c.oid and refobjsubid > 0 limit 1))), '[]')
    from pg_sequence q join pg_class c on c.oid = q.seqrelid join project_schema s on s.oid = c.relnamespace
    where pg_has_role(c.relowner, 'usage'))
)
