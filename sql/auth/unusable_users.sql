-- The ways in which imported or seeded rows keep Auth from finding or reading a user: each as a
-- condition on a table, with the assignment that cures it. Only columns that exist are listed.
-- $1 is the audience.

with fault (in_table, in_column, condition, cure) as (
  select 'users', name, name || ' is null', name || ' = '''''
  from unnest(array[
    'confirmation_token', 'recovery_token', 'email_change', 'email_change_token_new', 'email_change_token_current',
    'phone_change', 'phone_change_token', 'reauthentication_token'
  ]) name
  union all
  select in_table, name, name || ' is null', name || ' = now()'
  from unnest(array['users', 'identities']) in_table, unnest(array['created_at', 'updated_at']) name
  union all
  values
    ('users', 'email_change_confirm_status', 'email_change_confirm_status is null', 'email_change_confirm_status = 0'),
    ('users', 'instance_id', 'instance_id is distinct from ''00000000-0000-0000-0000-000000000000''',
     'instance_id = ''00000000-0000-0000-0000-000000000000'''),
    ('users', 'aud', 'coalesce(aud, '''') = ''''', format('aud = %L', $1)),
    ('users', 'role', 'coalesce(role, '''') = ''''', 'role = ''authenticated'''),
    ('users', 'email', 'email <> btrim(email)', 'email = btrim(email)')
)
select 'auth.' || in_table, condition, cure
from fault join pg_attribute on attrelid = to_regclass('auth.' || in_table) and attname = in_column
-- Skip the lite Auth server, recognised by having no migrations table: it accepts such rows, and
-- writes NULLs itself.
where to_regclass('auth.schema_migrations') is not null
