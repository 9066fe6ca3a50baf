-- auth.users reachable itself, or through any depth of views of which one lends its owner's rights.
with recursive reader (oid, lends_rights) as (
  select oid, false from relation where name = 'auth.users'
  union
  select v.oid, reader.lends_rights or not v.security_invoker
  from reader
  join pg_depend d on d.refclassid = 'pg_class'::regclass and d.refobjid = reader.oid
    and d.classid = 'pg_rewrite'::regclass
  join pg_rewrite rule on rule.oid = d.objid and rule.ev_type = '1'
  join relation v on v.oid = rule.ev_class and v.oid <> reader.oid
)
select 'error', name,
  format('It shows auth.users, which holds every address and password hash, to %s.', reached_by),
  format('revoke all on %s from public, anon, authenticated;', name)
from relation
where exposed and reached_by is not null and oid in (
  select oid from reader
  where lends_rights or exists (
    select from relation where name = 'auth.users' and reached_by is not null and not relrowsecurity))
