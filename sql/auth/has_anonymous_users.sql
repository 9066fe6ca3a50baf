select exists (select from auth.users where is_anonymous)::text
