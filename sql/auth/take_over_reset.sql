-- Gives the session of reset link $1 to a new holder. $2: bearer transport. $3: its e-mail address, if given.
update postern.sessions s set bearer = $2, generation = generation + 1, oldest_generation = generation + 1
where link_hash = $1 and needs_password and expires_at > now()
  and ($3 is null or $3 = (select lower(email) from auth.users where id = s.user_id))
returning id
