-- The connected role, and the rights that Postern needs but the role lacks. No parameters.
-- Row Level Security with no policy for the role and the command counts as lacking: it hides
-- every row silently. Grantee 0 is how Postgres writes PUBLIC.
select current_user::text, array(
  select upper(privilege) || ' on ' || name
  from (values ('auth.users', '{select,update,delete}'), ('auth.sessions', '{select,update,delete}'),
               ('auth.identities', '{select}'), ('auth.mfa_factors', '{select,delete}'),
               ('auth.one_time_tokens', '{select}'), ('auth.sso_providers', '{select}'),
               ('postern.sessions', '{select,insert,update,delete}')
       ) needed (name, privileges)
  cross join unnest(privileges::text[]) privilege
  join (values ('select', 'r'), ('insert', 'a'), ('update', 'w'), ('delete', 'd')
       ) commands (command, letter) on command = privilege
  left join (pg_class c join pg_namespace n on n.oid = c.relnamespace) on name = n.nspname || '.' || c.relname
  -- lite has only these of Auth's tables, and Postern's may not be migrated yet.
  where case when c.oid is null then name in ('auth.users', 'auth.sessions', 'auth.identities')
    else not has_schema_privilege(n.oid, 'usage') or not case
        -- Postern only locks these rows, for which UPDATE on any one column is enough.
        when (name, privilege) = ('auth.sessions', 'update') then has_any_column_privilege(c.oid, privilege)
        else has_table_privilege(c.oid, privilege) end
      or (row_security_active(c.oid) and not exists (
        select from pg_policy p, unnest(p.polroles) grantee
        where p.polrelid = c.oid and p.polpermissive and p.polcmd::text in ('*', letter)
          and case when grantee = 0 then false else pg_has_role(grantee, 'usage') end)) end)
