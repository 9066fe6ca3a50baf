-- Ends the sessions $1 at Auth.
delete from auth.sessions where id in (select id from auth.sessions where id = any($1) for update skip locked)
