-- Grants that lead nowhere. Restrictive policies only narrow what permissive ones allow.
select 'warning', name,
  format('It is granted to %s, but no policy allows anything, so reads are empty and writes fail. '
         'Add a policy, or close the table.', reached_by),
  format('revoke all on %s from public, anon, authenticated;', name)
from api_relation
where relrowsecurity and oid not in (select polrelid from pg_policy where polpermissive)
