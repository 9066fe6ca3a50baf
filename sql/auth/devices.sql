-- The live sessions of user $1, with session $2 first.
select s.id, s.id = $2 as current, s.user_agent, s.address, s.created_at, s.last_seen_at as last_used_at
from postern.sessions s join auth.sessions using (id)
where s.user_id = $1 and s.expires_at > now() and s.generation >= s.oldest_generation
order by current desc, s.last_seen_at desc limit 200
