-- Records a sign-in of user $1. $2: with a password. $3: the token hook changed their role.
insert into postern.accounts as a (user_id, email, last_login_at, role_is_hooked)
select id, email, now(), $3 from auth.users where id = $1
on conflict (user_id) do update
set email = excluded.email, passwordless = a.passwordless and not $2, role_is_hooked = $3,
    last_login_at = case when a.active then now() else a.last_login_at end
returning active, was_anonymous, postern.ensure_preferences($1), set_config('synchronous_commit', 'off', true),
          exists (select from postern.signups s join auth.users u on u.id = $1 and not u.is_sso_user
                  where s.email = lower(a.email) and kind <> 'decoy') as has_signups,
          exists (select from postern.password_history h where h.user_id = $1) as has_history
