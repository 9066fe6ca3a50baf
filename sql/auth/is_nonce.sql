-- Whether $2 is the code that Auth sent to user $1 for reauthentication, within the last ten minutes.
select exists (
  select from auth.users u, to_jsonb(u) fields
  where u.id = $1
    and fields ->> 'reauthentication_token' = encode(sha224(convert_to(coalesce(nullif(u.email, ''), u.phone) || $2, 'UTF8')), 'hex')
    and (fields ->> 'reauthentication_sent_at')::timestamptz > now() - interval '10 minutes')
