-- The user's roles, if session $1 is still a full one and honours generation $2. Locks its row.
select a.roles from postern.accounts a
join postern.sessions s using (user_id) join auth.sessions upstream using (id) join auth.users u on u.id = a.user_id
where s.id = $1 and s.oldest_generation <= $2 and s.expires_at > now()
  and not s.needs_mfa and not s.needs_password and {is_usable}
for key share of a, s
