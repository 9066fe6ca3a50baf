-- Policies on a table whose Row Level Security is off.
select 'error', name,
  'It has policies, but Postgres ignores them while Row Level Security is off.',
  format('alter table %s enable row level security;', name)
from relation
where not managed and not relrowsecurity and oid in (select polrelid from pg_policy)
