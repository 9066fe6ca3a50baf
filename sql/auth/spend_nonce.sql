-- Makes the reauthentication code of user $1 useless.
update auth.users set reauthentication_token = '' where id = $1
