-- The Storage and Realtime tables that lack the guard's policy. No parameters.
select array(
  select nspname || '.' || relname from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where nspname || '.' || relname in ('storage.buckets', 'storage.objects', 'realtime.messages')
    and not exists (select from pg_policy where polrelid = c.oid and polname = 'postern_guard'))
