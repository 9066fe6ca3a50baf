-- Removes every second factor of user $1.
delete from auth.mfa_factors where user_id = $1
