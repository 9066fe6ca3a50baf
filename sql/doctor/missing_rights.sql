-- The connected role, and the rights that Postern needs but the role lacks. No parameters.
-- Row Level Security with no policy for the role counts as lacking: it hides every row silently.
-- Grantee 0 is how Postgres writes PUBLIC.
select current_user::text, array(
  select upper(privilege) || ' on ' || name
  from (values ('auth.users', 'select'), ('auth.sessions', 'select'), ('auth.identities', 'select'),
               ('auth.users', 'delete'), ('auth.sessions', 'delete'), ('postern.sessions', 'select'),
               ('postern.sessions', 'insert'), ('postern.sessions', 'update'), ('postern.sessions', 'delete')
       ) needed (name, privilege)
  left join (pg_class c join pg_namespace n on n.oid = c.relnamespace) on name = n.nspname || '.' || c.relname
  where case when c.oid is null then name like 'auth.%'
    else not has_schema_privilege(n.oid, 'usage') or not has_table_privilege(c.oid, privilege)
      or (row_security_active(c.oid) and not exists (
        select from pg_policy p, unnest(p.polroles) grantee
        where p.polrelid = c.oid and case when grantee = 0 then false else pg_has_role(grantee, 'usage') end)) end)
