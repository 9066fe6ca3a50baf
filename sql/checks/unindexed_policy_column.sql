-- A column that a policy matches against the caller, and that no index starts with.
select distinct 'warning', format('%s.%I', p.table_name, a.attname),
  'A policy filters on this column and no index starts with it, so each query may read the whole table.',
  format('create index on %s (%I);', p.table_name, a.attname)
from policy p
join pg_depend d on d.classid = 'pg_policy'::regclass and d.objid = p.oid
  and d.refclassid = 'pg_class'::regclass and d.refobjid = p.polrelid
join pg_attribute a on a.attrelid = p.polrelid and a.attnum = d.refobjsubid
cross join lateral (
  select regexp_replace(quote_ident(a.attname), '\W', '\\\&', 'g') as name,
    replace(regexp_replace(p.using_sql, '::(text|uuid)|[()]', '', 'g'), quote_ident(p.relname) || '.', '') as condition
) plain
where not p.managed and a.atttypid <> 'boolean'::regtype and case
  when exists (select from pg_index i where i.indrelid = a.attrelid and i.indkey[0] = a.attnum and i.indisvalid)
    then false
  -- A comparison with a constant, such as a status, seldom gains from an index.
  else plain.condition ~ format('(^| )%1$s (IN |= (?!''|\d|ANY ARRAY\[))|[^''] = %1$s($| )', plain.name) end
