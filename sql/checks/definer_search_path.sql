-- A SECURITY DEFINER function that looks names up where its caller says. The fix keeps the path that
-- the data API gives it today, so the names in its body still resolve.
select 'warning', name,
  'It runs with its owner''s rights but its caller''s search_path, so a caller''s object can stand in for one '
  'that it names.',
  format('alter routine %s set search_path = %s, pg_temp;', name, (
    select string_agg(quote_ident(nspname), ', ' order by oid <> f.pronamespace, nspname desc) from schema
    where nspname in ('public', 'extensions') or (oid = f.pronamespace and exposed)))
from routine f
where prosecdef and not exists (select from unnest(proconfig) setting where setting like 'search\_path=%')
