-- Postern's private schema. API roles may call has_role and is_member and touch nothing else.

create schema postern;
revoke all on schema postern from public;
grant usage on schema postern to anon, authenticated, service_role;

-- Migrations are told apart by name, because `postern init` gives them new timestamps.
create table postern.schema_parts (name text primary key);
insert into postern.schema_parts values ('core');

create table postern.settings (name text primary key, value jsonb not null);

create table postern.accounts (
  user_id uuid primary key references auth.users (id) on delete cascade,
  -- A copy for searching: hosted projects may not add indexes to auth.users.
  email text,
  username text,
  first_name text,
  last_name text,
  roles text[] not null default '{}',
  active boolean not null default true,
  -- Auth gives link-only users a random password, so its own column cannot tell.
  passwordless boolean not null default false,
  created_at timestamptz not null default now(),
  last_login_at timestamptz,
  search tsvector generated always as (
    to_tsvector('simple', lower(regexp_replace(
      coalesce(email, '') || ' ' || coalesce(username, '') || ' ' ||
      coalesce(first_name, '') || ' ' || coalesce(last_name, ''),
      '[[:punct:]]+', ' ', 'g')))
  ) stored
);
create unique index accounts_username_key on postern.accounts (lower(username));
create index accounts_newest on postern.accounts (created_at desc, user_id desc);
create index accounts_search on postern.accounts using gin (search);
create index accounts_admins on postern.accounts (user_id) where 'admin' = any (roles);

-- A row per attempt to claim an address, kept until its owner signs in.
create table postern.signups (
  id uuid primary key default gen_random_uuid(),
  email text not null,
  username text,
  first_name text,
  last_name text,
  password_hash text,
  -- first: no unconfirmed user existed. repeat: the password of the attempt before.
  -- rival: another password, or none. decoy: the address was confirmed already.
  kind text not null check (kind in ('first', 'repeat', 'rival', 'decoy')),
  created_at timestamptz not null default now(),
  expires_at timestamptz not null
);
create index signups_email on postern.signups (email, created_at);
create index signups_username on postern.signups (lower(username)) where username is not null;

create table postern.password_history (
  id bigint generated always as identity primary key,
  user_id uuid not null references postern.accounts on delete cascade,
  hash text not null
);
create index password_history_user on postern.password_history (user_id, id desc);

create table postern.spaces (
  slug text primary key,
  name text not null,
  created_at timestamptz not null default now()
);

create table postern.space_members (
  space text not null references postern.spaces on delete cascade,
  email text not null,
  active boolean not null default true,
  added_at timestamptz not null default now(),
  primary key (space, email)
);
create index space_members_email on postern.space_members (email);

-- Why the newest mail in each of Auth's token slots was sent. A link's `type` cannot say:
-- resets and magic links share a slot, and anyone can edit a URL.
create table postern.mail_requests (
  user_id uuid not null references auth.users (id) on delete cascade,
  slot text not null check (slot in ('confirmation', 'recovery')),
  purpose text not null check (purpose in ('signup', 'magiclink', 'recovery')),
  sent_at timestamptz,
  space text,
  next text,
  remember boolean not null default false,
  primary key (user_id, slot)
);

create table postern.sessions (
  id uuid primary key,
  user_id uuid not null references postern.accounts on delete cascade,
  bearer boolean not null,
  remember boolean not null,
  needs_mfa boolean not null,
  needs_password boolean not null,
  -- When it last began to wait for one of those two.
  limited_since timestamptz not null default now(),
  passed_mfa boolean not null,
  space text references postern.spaces on delete cascade,
  address inet,
  user_agent text,
  created_at timestamptz not null default now(),
  last_seen_at timestamptz not null default now(),
  expires_at timestamptz not null,
  -- The newest token pair, sealed. Each new pair is a new generation.
  tokens text not null,
  token_issued_at bigint not null,
  token_expires_at bigint not null,
  generation bigint not null default 1,
  -- Cookies from before a gain in privilege do not share in it.
  oldest_generation bigint not null default 1,
  -- [[generation, unix milliseconds], ...]: when the browser first showed each recent cookie.
  sightings jsonb not null default '[[1, 0]]',
  -- With an owner, a refresh is under way. Without one, retries wait until then.
  lease_owner uuid,
  lease_until timestamptz,
  refresh_failures integer not null default 0,
  -- SHA-256 of the reset link that opened the session, so a rejected password does not cost it.
  link_hash bytea
);
create index sessions_user on postern.sessions (user_id);
create index sessions_expiry on postern.sessions (expires_at);
create index sessions_space on postern.sessions (space) where space is not null;
create index sessions_link on postern.sessions (link_hash) where link_hash is not null;

create table postern.api_tokens (
  id uuid primary key,
  user_id uuid not null references postern.accounts on delete cascade,
  name text not null,
  scope text not null check (scope in ('read', 'write')),
  hash bytea not null,
  created_at timestamptz not null default now(),
  expires_at timestamptz,
  last_used_at timestamptz
);
create index api_tokens_user on postern.api_tokens (user_id);

create table postern.rate_limits (
  key bytea primary key,
  used integer not null default 0,
  resets_at timestamptz not null,
  -- Guesses whose outcome is not known yet.
  pending integer not null default 0,
  pending_until timestamptz not null default now()
);

create table postern.events (
  id bigint generated always as identity primary key,
  at timestamptz not null default now(),
  kind text not null,
  user_id uuid references auth.users (id) on delete cascade,
  actor_id uuid,
  address inet,
  user_agent text,
  detail jsonb not null default '{}'
);
create index events_user on postern.events (user_id, id desc);
create index events_kind on postern.events (kind, id desc);
create index events_age on postern.events (at);

create table postern.setup_codes (
  hash bytea primary key,
  created_at timestamptz not null default now()
);

-- Sessions and API tokens that replicas must drop from their caches. A replica reads the rows
-- its previous snapshot could not see, so it misses none; NOTIFY only wakes it sooner.
create table postern.changes (
  id bigint generated always as identity primary key,
  subject uuid not null,
  -- A new token or cookie. What the replica knew still holds if Postgres then goes away.
  routine boolean not null,
  xid xid8 not null default pg_current_xact_id(),
  at timestamptz not null default now()
);
create index changes_xid on postern.changes (xid);

create function postern.announce(subjects uuid[], routine boolean default false) returns void
language sql set search_path = '' as $$
  insert into postern.changes (subject, routine) select unnest(subjects), routine;
  select pg_notify('postern', '') where cardinality(subjects) > 0;
$$;

create function postern.announce_user(target uuid) returns void
language sql set search_path = '' as $$
  select postern.announce(array(
    select id from postern.sessions where user_id = target
    union all
    select id from postern.api_tokens where user_id = target));
$$;

-- Runs as its owner because deletes cascade here from Auth's own role.
create function postern.announce_change() returns trigger
language plpgsql security definer set search_path = '' as $$
begin
  if tg_table_name = 'accounts' then
    perform postern.announce_user(old.user_id);
  elsif tg_table_name = 'space_members' then
    perform postern.announce_user(id) from auth.users
    where email = coalesce(new.email, old.email) and not is_sso_user;
  elsif tg_table_name = 'sessions' and tg_op = 'UPDATE' then
    perform postern.announce(array[old.id],
      old.oldest_generation = new.oldest_generation and old.needs_mfa = new.needs_mfa
      and old.needs_password = new.needs_password);
  else
    perform postern.announce(array[old.id]);
  end if;
  return null;
end
$$;

create trigger announce
  after delete or update of generation, oldest_generation, sightings, needs_mfa, needs_password, token_expires_at
  on postern.sessions for each row execute function postern.announce_change();
create trigger announce after delete or update of hash, scope, expires_at
  on postern.api_tokens for each row execute function postern.announce_change();
create trigger announce after insert or update or delete
  on postern.space_members for each row execute function postern.announce_change();
create trigger announce after update on postern.accounts for each row
  when ((old.email, old.username, old.roles, old.active)
        is distinct from (new.email, new.username, new.roles, new.active))
  execute function postern.announce_change();

create function postern.mirror_user() returns trigger
language plpgsql security definer set search_path = '' set lock_timeout = '1s' as $$
begin
  insert into postern.accounts (user_id, email) values (new.id, new.email)
  on conflict (user_id) do update set email = excluded.email;
  return null;
exception when others then
  -- A signup must never fail here. The next sign-in makes the row.
  raise warning 'postern: no account row for %: %', new.id, sqlerrm;
  return null;
end
$$;

create trigger zz_postern_account after insert or update of email on auth.users
  for each row execute function postern.mirror_user();

insert into postern.accounts (user_id, email, created_at, last_login_at)
select id, email, coalesce(created_at, now()), (to_jsonb(u) ->> 'last_sign_in_at')::timestamptz
from auth.users u;

-- Whether the caller's JWT stands for a usable account, through a full session that is bound to no
-- space but this one, or through an API token that still exists. Auth puts a session_id in every
-- JWT, so one with neither id was signed by the project's owner, as in a test.
create function postern.caller_may_act(in_space text) returns boolean
language plpgsql stable set search_path = '' as $$
begin
  return exists (
    select from postern.accounts a join auth.users u on u.id = a.user_id
    where a.user_id = auth.uid() and a.active and u.deleted_at is null
      and (u.banned_until is null or u.banned_until <= now())
  ) and case
    when auth.jwt() ? 'session_id' then exists (
      select from postern.sessions
      where id = (auth.jwt() ->> 'session_id')::uuid and expires_at > now()
        and not needs_mfa and not needs_password and (space is null or space = in_space)
        and (not passed_mfa or auth.jwt() ->> 'aal' = 'aal2'))
    when auth.jwt() ? 'api_token_id' then exists (
      select from postern.api_tokens where id = (auth.jwt() ->> 'api_token_id')::uuid)
    else true
  end;
end
$$;

create function postern.has_role(role_name text) returns boolean
language sql stable security definer set search_path = '' as $$
  select exists (select from postern.accounts where user_id = auth.uid() and role_name = any (roles))
    and postern.caller_may_act(null);
$$;

create function postern.is_member(slug text) returns boolean
language sql stable security definer set search_path = '' as $$
  select exists (
    select from auth.users u join postern.space_members m on m.email = u.email and m.active
    where u.id = auth.uid() and u.email_confirmed_at is not null and m.space = slug
  ) and postern.caller_may_act(slug);
$$;

do $$
declare
  private_table regclass;
begin
  for private_table in
    select oid from pg_class where relnamespace = 'postern'::regnamespace and relkind = 'r'
  loop
    execute format('alter table %s enable row level security', private_table);
  end loop;
end
$$;

revoke all on all tables in schema postern from public, anon, authenticated, service_role;
revoke all on all sequences in schema postern from public, anon, authenticated, service_role;
revoke all on all functions in schema postern from public, anon, authenticated, service_role;
grant execute on function postern.has_role(text), postern.is_member(text)
  to anon, authenticated, service_role;
