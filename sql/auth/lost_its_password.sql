-- Whether e-mail address $1 was confirmed while it was contested.
select exists (select from auth.users u where {by_email} and u.email_confirmed_at is not null)
and postern.signup_is_contested($1) is true
