-- A foreign table that API roles can reach.
select 'error', name,
  format('A foreign table cannot have policies, so all that is behind it is open to %s.', reached_by),
  format('revoke all on %s from public, anon, authenticated;', name)
from api_relation
where relkind = 'f'
