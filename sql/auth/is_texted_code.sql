-- Whether $1 is the hash of a code that went to a phone. Auth keeps those where it keeps links.
select exists (select from auth.one_time_tokens where token_hash = $1 and relates_to not like '%@%')
