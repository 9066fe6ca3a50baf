-- The triggers that a signup fires, but for Postern's own, each with its function.
select format('%I (%s)', tgname, tgfoid::regproc)
from pg_trigger t join pg_proc p on p.oid = tgfoid join pg_class c on c.oid = tgrelid
where c.relnamespace = 'auth'::regnamespace and relname in ('users', 'identities')
  and not tgisinternal and tgenabled <> 'D' and p.pronamespace::regnamespace::text not in ('postern', 'extensions')
order by 1
