-- Whether the Auth user u has the lower-case e-mail address $1.
(u.email = $1 and not u.is_sso_user
or u.instance_id = '00000000-0000-0000-0000-000000000000' and lower(u.email) = $1 and not u.is_sso_user)
