-- A write policy that no row can fail: true, x = x, or either as one side of an OR.
select case when narrowed then 'warning' else 'error' end, name,
  format('Its condition is always true, so callers may %s any row%s. Replace it with one that names the owner.',
    case polcmd when 'a' then 'insert' when 'w' then 'write' when 'd' then 'delete' else 'write or delete' end,
    case when narrowed then ' that the restrictive policies allow' end),
  format('drop policy %s;', target)
from policy p
cross join lateral (
  select exists (
    select from pg_policy other
    where other.polrelid = p.polrelid and not other.polpermissive and other.polcmd in (p.polcmd, '*')
      and (other.polroles @> p.polroles or other.polroles = '{0}')) as narrowed
) restriction
where polpermissive and polcmd <> 'r' and exists (
  select from unnest(array[using_sql, check_sql]) expression
  where expression ~ '^(true|\( SELECT true( AS \w+)?\)|\(true OR .*\)|\(.* OR true\))$'
     or expression = format('(%1$s = %1$s)', substring(expression from '^\(([^ ]+) = ')))
