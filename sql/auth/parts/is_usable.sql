-- Whether the account a of the Auth user u may be used.
a.active and u.deleted_at is null and (u.banned_until is null or u.banned_until <= now())
