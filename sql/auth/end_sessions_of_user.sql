-- Ends user $1's sessions at Auth, except $2.
delete from auth.sessions where user_id = $1 and id is distinct from $2
