-- Rules of access that must hold even for what never passes through Postern: confirmations and
-- address changes made at Auth, and JWTs taken straight to PostgREST or Storage.

insert into postern.schema_parts values ('access');

alter table postern.accounts
  -- Whether the project's token hook gave this user another Postgres role than auth.users.role.
  add column role_is_hooked boolean not null default false,
  -- In Unix milliseconds. A browser that last signed in before then counts as a stranger's.
  add column password_changed_at bigint not null default 0;

alter table postern.sessions
  -- Access tokens issued before this Unix second predate the session's new password.
  add column oldest_token_issued_at bigint not null default 0,
  add column began_linking boolean not null default false;

alter table postern.signups
  -- SHA-256 of a secret that the registering browser holds.
  add column browser bytea,
  -- What the registrant gave for the user's metadata, besides the names. As text, since jsonb
  -- would turn 1e308 into a number that cannot be read back.
  add column metadata text not null default '{}';

drop trigger announce on postern.accounts;
create trigger announce after update on postern.accounts for each row
  when ((old.email, old.username, old.roles, old.active, old.role_is_hooked)
        is distinct from (new.email, new.username, new.roles, new.active, new.role_is_hooked))
  execute function postern.announce_change();

-- Contested passwords ---------------------------------------------------------------------------

-- Whether the password of this address may have been chosen by someone other than its owner.
-- Null if nobody has registered it through Postern.
create function postern.signup_is_contested(address text) returns boolean
language sql stable set search_path = '' as $$
  select count(*) filter (where kind = 'first') <> 1 or bool_or(kind = 'rival')
  from postern.signups where email = lower(address) and kind <> 'decoy'
  having count(*) > 0
$$;

-- Removes the password in the very statement that confirms the address, so that it never works.
-- An invitation or a reset confirms too, and whoever follows one may not be the registrant.
create function postern.drop_contested_password() returns trigger
language plpgsql security definer set search_path = '' as $$
declare
  contested constant boolean := postern.signup_is_contested(new.email);
begin
  if contested or (contested is not null and coalesce(old.invited_at, old.recovery_sent_at) is not null) then
    new.encrypted_password := null;
    insert into postern.signups (email, kind, expires_at) values (lower(new.email), 'rival', now());
    insert into postern.events (kind, user_id) values ('contested_password_removed', new.id);
  end if;
  return new;
end
$$;

create trigger postern_contested_password before update on auth.users for each row
  when (old.email_confirmed_at is null and new.email_confirmed_at is not null and not new.is_sso_user
        and old.encrypted_password = new.encrypted_password)
  execute function postern.drop_contested_password();

-- Those confirmed before the trigger existed, whose owners have not come back since.
do $$
declare
  exposed uuid;
begin
  for exposed in
    select u.id from (select distinct email from postern.signups where kind <> 'decoy') s
    join auth.users u on lower(u.email) = s.email and not u.is_sso_user
    where u.email_confirmed_at is not null and postern.signup_is_contested(s.email)
  loop
    update auth.users set encrypted_password = null where id = exposed;
    insert into postern.events (kind, user_id) values ('contested_password_removed', exposed);
  end loop;
end
$$;

-- Linking a provider ----------------------------------------------------------------------------

-- Auth links a provider at its own callback, without asking whether the session that began it lives.
create function postern.cancel_linking() returns trigger
language plpgsql security definer set search_path = '' set lock_timeout = '1s' as $$
begin
  delete from auth.flow_state where linking_target_id = old.user_id;
  return null;
exception when others then
  -- A logout must never fail here, and older Auth servers have no such column.
  raise warning 'postern: a provider may still be linked to %: %', old.user_id, sqlerrm;
  return null;
end
$$;

create trigger cancel_linking_at_end after delete on postern.sessions for each row
  when (old.began_linking) execute function postern.cancel_linking();
create trigger cancel_linking_at_shutout after update on postern.sessions for each row
  when (old.began_linking and old.oldest_generation < new.oldest_generation)
  execute function postern.cancel_linking();

-- Memberships -----------------------------------------------------------------------------------
-- Imported addresses may have capitals. A single sign-on provider can assert any address, so its
-- users are members of nothing.

create or replace function postern.is_member(slug text) returns boolean
language sql stable security definer set search_path = '' as $$
  select exists (
    select from auth.users u join postern.space_members m on m.email = lower(u.email) and m.active
    where u.id = auth.uid() and u.email_confirmed_at is not null and not u.is_sso_user and m.space = slug
  ) and postern.caller_may_act(slug);
$$;

create index accounts_email on postern.accounts (lower(email));

create function postern.announce_membership() returns trigger
language plpgsql security definer set search_path = '' as $$
begin
  perform postern.announce_user(user_id) from postern.accounts where lower(email) in (old.email, new.email);
  return null;
end
$$;

drop trigger announce on postern.space_members;
create trigger announce after insert or update or delete on postern.space_members
  for each row execute function postern.announce_membership();

create function postern.move_memberships() returns trigger
language plpgsql security definer set search_path = '' as $$
begin
  with moved as (delete from postern.space_members where email = lower(old.email) returning *)
  insert into postern.space_members as m (space, email, active, added_at)
  select space, lower(new.email), active, added_at from moved
  on conflict (space, email) do update set active = m.active or excluded.active;
  return null;
end
$$;

-- Auth's soft deletion replaces the address with a hash, which has no @.
create trigger zz_postern_memberships after update of email on auth.users for each row
  when (lower(old.email) <> lower(new.email) and new.email like '%@%'
        and old.email_confirmed_at is not null and not old.is_sso_user)
  execute function postern.move_memberships();

-- The guard -------------------------------------------------------------------------------------

-- Whether the caller's JWT stands for a usable account, through a full session that is bound to no
-- space but this one, or through an API token that still exists. `any_space` admits a session that
-- is bound to whichever space. Auth puts a session_id in every JWT, so one with neither id was
-- signed by the project's owner, as in a test.
create function postern.credential_lives(in_space text, any_space boolean) returns boolean
language plpgsql stable set search_path = '' as $$
declare
  claims constant jsonb := auth.jwt();
  caller constant uuid := auth.uid();
begin
  if not exists (
    select from postern.accounts a join auth.users u on u.id = a.user_id
    where a.user_id = caller and a.active and u.deleted_at is null
      and (u.banned_until is null or u.banned_until <= now())
  ) then
    return false;
  elsif claims ? 'session_id' then
    return exists (
      select from postern.sessions s join auth.sessions upstream using (id)
      where id = (claims ->> 'session_id')::uuid and s.user_id = caller and s.expires_at > now()
        and (upstream.not_after is null or upstream.not_after > now())
        and s.generation >= s.oldest_generation
        and s.oldest_token_issued_at <= coalesce((claims ->> 'iat')::numeric, 0)
        and not s.needs_mfa and not s.needs_password and (not s.passed_mfa or claims ->> 'aal' = 'aal2')
        and (any_space or s.space is null or s.space = in_space));
  elsif claims ? 'api_token_id' then
    return exists (
      select from postern.api_tokens
      where id = (claims ->> 'api_token_id')::uuid and user_id = caller
        and (expires_at is null or expires_at > now()));
  end if;
  return true;
end
$$;

create or replace function postern.caller_may_act(in_space text) returns boolean
language plpgsql stable set search_path = '' as $$
begin
  return postern.credential_lives(in_space, false);
end
$$;

-- For policies. False for a user's JWT whose Postern session or API token does not live, and true
-- for the project's own keys, which have neither id.
create function postern.caller_is_live() returns boolean
language plpgsql stable security definer set search_path = '' as $$
begin
  if auth.jwt() ?| array['session_id', 'api_token_id'] then
    return postern.credential_lives(null, true);
  end if;
  return true;
end
$$;

-- For PostgREST to call before each request.
create function postern.guard() returns void
language plpgsql stable set search_path = '' as $$
begin
  if not postern.caller_is_live() then
    raise sqlstate 'PT401' using message = 'This token has no live Postern session.';
  end if;
end
$$;

-- Turns the guard on or off, for PostgREST, Storage and Realtime's private channels.
create function postern.set_guard(enabled boolean) returns void
language plpgsql set search_path = '' set client_min_messages = warning as $$
declare
  in_use constant text := (
    select nullif(split_part(setting, '=', 2), '') from pg_db_role_setting, unnest(setconfig) setting
    where setrole = 'authenticator'::regrole and setting like 'pgrst.db_pre_request=%'
    order by setdatabase desc limit 1);
  guarded regclass;
begin
  if coalesce(in_use, 'postern.guard') = 'postern.guard' then
    if enabled then
      alter role authenticator set pgrst.db_pre_request = 'postern.guard';
    else
      alter role authenticator reset pgrst.db_pre_request;
    end if;
    notify pgrst, 'reload config';
  elsif enabled and not exists (
    select from pg_proc where proname = regexp_replace(in_use, '^.*\.', '') and prosrc like '%postern.guard(%'
  ) then
    raise exception 'PostgREST calls % before each request already', in_use
      using hint = 'Add "perform postern.guard();" to that function, then run this again.';
  end if;

  foreach guarded in array array_remove(
    array[to_regclass('storage.buckets'), to_regclass('storage.objects'), to_regclass('realtime.messages')], null)
  loop
    execute format('drop policy if exists postern_guard on %s', guarded);
    if enabled then
      execute format(
        'create policy postern_guard on %s as restrictive using ((select postern.caller_is_live()))', guarded);
    end if;
  end loop;
end
$$;

revoke all on function
  postern.signup_is_contested(text), postern.drop_contested_password(), postern.cancel_linking(),
  postern.announce_membership(), postern.move_memberships(), postern.credential_lives(text, boolean),
  postern.set_guard(boolean)
  from public, anon, authenticated, service_role;

-- PostgREST calls the guard as the JWT's role, and a project may have roles of its own.
grant usage on schema postern to public;
grant execute on function postern.guard(), postern.caller_is_live() to public;

-- Drop-in mode. A sign-in made by an app's server waits here to be handed to the browser, once.
create table postern.handovers (
  id uuid primary key,
  session_id uuid not null references postern.sessions on delete cascade,
  generation bigint not null,
  redeemed boolean not null default false,
  -- Only a browser that holds the session already may redeem it.
  needs_cookie boolean not null default false,
  created_at timestamptz not null default now()
);
create index handovers_session on postern.handovers (session_id);
alter table postern.handovers enable row level security;
revoke all on postern.handovers from public, anon, authenticated, service_role;

-- What an OAuth provider gave at a sign-in, sealed. Kept only if a route has `provider_tokens`.
create table postern.provider_tokens (
  session_id uuid primary key references postern.sessions on delete cascade,
  tokens text not null
);
alter table postern.provider_tokens enable row level security;
revoke all on postern.provider_tokens from public, anon, authenticated, service_role;
