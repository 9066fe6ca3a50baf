-- A view that reads its tables as its owner.
select 'error', name,
  format('It runs with its owner''s rights, so the policies of its tables do not bind %s.', reached_by),
  format('alter view %s set (security_invoker = true);', name)
from api_relation
where relkind = 'v' and not security_invoker
