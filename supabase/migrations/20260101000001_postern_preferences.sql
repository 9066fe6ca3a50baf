-- public.user_preferences: a row per user, which its owner may read and update.
-- A project's own table of that name keeps its rows, grants and policies, and gains the
-- columns it lacks.

insert into postern.schema_parts values ('preferences');

-- The server replaces this at start-up with its [preferences] settings.
insert into postern.settings values (
  'preferences',
  '{"language": "en", "units": "mm", "default_currency": "usd", "theme": "system"}'
);

do $$
declare
  owner_column name := 'user_id';
begin
  if to_regclass('public.user_preferences') is null then
    create table public.user_preferences (
      user_id uuid primary key references auth.users (id) on delete cascade,
      language text not null default 'en' check (char_length(language) between 2 and 35),
      units text not null default 'mm' check (char_length(units) between 1 and 16),
      default_currency text not null default 'usd' check (default_currency ~ '^[a-z]{3}$'),
      theme text not null default 'system' check (theme in ('light', 'dark', 'system'))
    );
    alter table public.user_preferences enable row level security;
    revoke all on public.user_preferences from public, anon, authenticated;
    grant select, update on public.user_preferences to authenticated;
    grant all on public.user_preferences to service_role;

    create policy "Owners read their preferences" on public.user_preferences
      for select to authenticated using ((select auth.uid()) = user_id);
    create policy "Owners update their preferences" on public.user_preferences
      for update to authenticated
      using ((select auth.uid()) = user_id) with check ((select auth.uid()) = user_id);

    insert into public.user_preferences (user_id) select id from auth.users;
  else
    alter table public.user_preferences
      add column if not exists language text not null default 'en',
      add column if not exists units text not null default 'mm',
      add column if not exists default_currency text not null default 'usd',
      add column if not exists theme text not null default 'system';

    select a.attname into owner_column
    from pg_attribute a
    left join pg_constraint k on k.conrelid = a.attrelid and k.contype = 'f' and k.conkey = array[a.attnum]
    where a.attrelid = 'public.user_preferences'::regclass and not a.attisdropped
      and (a.attname = 'user_id' or (k.oid is not null and a.atttypid = 'uuid'::regtype))
    order by a.attname = 'user_id' desc, k.confrelid = 'auth.users'::regclass desc nulls last, a.attnum
    limit 1;

    if owner_column is null then
      raise exception 'public.user_preferences has no column that names its owner'
        using hint = 'Add "user_id uuid references auth.users", then migrate again.';
    elsif owner_column <> 'user_id' then
      execute format(
        'alter table public.user_preferences add column user_id uuid generated always as (%I) stored',
        owner_column);
      create index on public.user_preferences (user_id);
    end if;
  end if;

  insert into postern.settings values ('preferences_owner_column', to_jsonb(owner_column));
end
$$;

-- Makes a user's row if it is missing. Never raises, since signups and sign-ins call it.
create function postern.ensure_preferences(target uuid) returns void
language plpgsql set search_path = '' set lock_timeout = '1s' as $$
declare
  owner_column text;
  owner_id public.user_preferences.user_id%type := target;
begin
  if exists (select from public.user_preferences where user_id = owner_id) then
    return;
  end if;
  -- A project's own table may have no unique key to settle simultaneous sign-ins.
  perform pg_advisory_xact_lock(hashtextextended('postern.preferences' || target, 0));
  select value #>> '{}' into owner_column from postern.settings where name = 'preferences_owner_column';
  execute format(
    'insert into public.user_preferences (%1$I, language, units, default_currency, theme)
     select r.%1$I, r.language, r.units, r.default_currency, r.theme
     from postern.settings s,
          jsonb_populate_record(null::public.user_preferences, s.value || jsonb_build_object(%1$L, $1)) r
     where s.name = ''preferences''
       and not exists (select from public.user_preferences p where p.%1$I = r.%1$I)
     on conflict do nothing', owner_column) using target;
exception when others then
  raise warning 'postern: no preferences row for %: %', target, sqlerrm;
end
$$;

create function postern.give_preferences() returns trigger
language plpgsql security definer set search_path = '' as $$
begin
  perform postern.ensure_preferences(new.id);
  return null;
exception when others then
  raise warning 'postern: no preferences row for %: %', new.id, sqlerrm;
  return null;
end
$$;

revoke all on function postern.ensure_preferences(uuid), postern.give_preferences()
  from public, anon, authenticated, service_role;

-- Triggers fire in name order. Going last leaves a project's own trigger free to make the row.
create trigger zz_postern_preferences after insert on auth.users
  for each row execute function postern.give_preferences();
