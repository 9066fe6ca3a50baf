-- What passkeys, anonymous users, ID tokens, recovery codes and reauthentication need stored.

insert into postern.schema_parts values ('methods');

alter table postern.sessions
  -- When its user last gave their password or a code again.
  add column proved_at timestamptz;

alter table postern.accounts
  -- The address last asked for. Auth's own column stays empty if that one is taken, and would say so.
  add column pending_email text,
  add column pending_email_at timestamptz,
  -- The user was anonymous until an address was confirmed, and has not signed in since.
  add column was_anonymous boolean not null default false;

create table postern.recovery_codes (
  user_id uuid not null references postern.accounts on delete cascade,
  hash bytea not null,
  primary key (user_id, hash)
);

-- The SHA-256 of each ID token and nonce that has been used, until it expires.
create table postern.spent_secrets (
  hash bytea primary key,
  expires_at timestamptz not null
);

alter table postern.recovery_codes enable row level security;
alter table postern.spent_secrets enable row level security;
revoke all on postern.recovery_codes, postern.spent_secrets from public, anon, authenticated, service_role;

create index events_actor on postern.events (actor_id, id desc) where actor_id is not null;

-- An anonymous user can ask for anyone's address. If its owner follows the link, the account is
-- theirs, so the sessions that asked are shut out. The rows linger as those of replaced sessions do.
create function postern.shut_out_anonymous_sessions() returns trigger
language plpgsql security definer set search_path = '' as $$
begin
  -- Auth clears is_anonymous in an earlier statement, so it cannot be asked here.
  if old.email_change_sent_at is null or new.email is distinct from old.email_change
     or old.phone_confirmed_at is not null
     or exists (select from auth.identities where user_id = new.id and provider <> 'email') then
    return null;
  end if;
  -- A number that they asked for could still be confirmed, and would let them back in.
  update auth.users set phone_change = '', phone_change_token = '' where id = new.id and phone_change <> '';
  update postern.accounts set was_anonymous = true where user_id = new.id;
  update postern.sessions
  set oldest_generation = 1::bigint << 62, last_seen_at = now(), expires_at = now() + interval '1 minute'
  where user_id = new.id;
  return null;
end
$$;
revoke all on function postern.shut_out_anonymous_sessions() from public, anon, authenticated, service_role;

create trigger zz_postern_conversion after update of email on auth.users for each row
  when (coalesce(old.email, '') = '' and new.email <> '')
  execute function postern.shut_out_anonymous_sessions();
