-- Whether the latest reset or magic link sent to $1 was a reset that may still be under way.
select exists (
  select from auth.users u join postern.mail_requests r on r.user_id = u.id and r.purpose = 'recovery'
  where {by_email} and r.sent_at = u.recovery_sent_at
    and (u.recovery_token <> '' or exists (select from postern.sessions where user_id = u.id and needs_password)))
