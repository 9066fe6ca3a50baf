-- Whether the Auth user u has yet to confirm an address or a phone number.
(u.email_confirmed_at is null and u.phone_confirmed_at is null and u.is_anonymous is not true)
