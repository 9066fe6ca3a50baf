-- The spaces of the Auth user u.
select m.space from postern.space_members m where m.email = lower(u.email) and m.active
and u.email_confirmed_at is not null and not u.is_sso_user
