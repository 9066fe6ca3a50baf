-- Whether link $2 is waiting for the user who has e-mail address $1, or is changing to it.
select exists (select from auth.users u where {by_email}
           and $2 in (confirmation_token, recovery_token, email_change_token_current, email_change_token_new))
or exists (select from auth.users where email_change = $1
           and email_change_token_new = $2 and email_change_token_new !~ '^[0-9 ]*$')
