-- Fails unless this role can read auth.users and act as both API roles. No parameters.
select from auth.users limit 0; set local role anon; set local role authenticated
