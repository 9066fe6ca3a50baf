-- A materialized view that API roles can read.
select 'error', name,
  format('A materialized view cannot have policies, so every row is open to %s.', reached_by),
  format('revoke all on %s from public, anon, authenticated;', name)
from api_relation
where relkind = 'm'
