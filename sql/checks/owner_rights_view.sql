-- A view that reads its tables as its owner.
select 'error', name,
  format('It runs with its owner''s rights, so the policies of its tables do not bind %s.', reached_by),
  format('alter view %s set (security_invoker = true);', name)
from api_relation
where relkind = 'v' and not exists (
  select from pg_options_to_table(reloptions)
  where case when option_name = 'security_invoker' then option_value::boolean end)
