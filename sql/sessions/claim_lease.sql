-- Takes the refresh lease on session $1 at generation $2 for owner $3, if it is free.
with claim as (
  update postern.sessions set lease_owner = $3, lease_until = now() + {lease}
  where id = $1 and generation = $2 and (lease_until is null or lease_until <= now()) returning tokens)
select (select tokens from claim) as claimed,
       case when lease_owner is null and lease_until > now()
            then (extract(epoch from lease_until - now()) * 1000)::bigint end as backoff_ms,
       -- A lapsed lease with an owner was left by a replica that died. `lease_owner = id` only marks a pause.
       case when lease_owner <> id then lease_until + {late_arrival} end as doubtful_until
from postern.sessions where id = $1 and generation = $2
