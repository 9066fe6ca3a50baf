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
  else
    alter table public.user_preferences
      add column if not exists language text not null default 'en',
      add column if not exists units text not null default 'mm',
      add column if not exists default_currency text not null default 'usd',
      add column if not exists theme text not null default 'system';

    -- user_id, a key to auth.users, a key to a profile that has the user's id, or a default of auth.uid().
    select a.attname into owner_column
    from pg_attribute a
    left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
    left join pg_constraint k on k.conrelid = a.attrelid and k.contype = 'f' and k.conkey = array[a.attnum]
    where a.attrelid = 'public.user_preferences'::regclass and not a.attisdropped
      and (a.attname = 'user_id' or k.confrelid = 'auth.users'::regclass
           or pg_get_expr(d.adbin, d.adrelid) = 'auth.uid()'
           or exists (select from pg_constraint up
                      where up.conrelid = k.confrelid and up.conkey = k.confkey
                        and up.confrelid = 'auth.users'::regclass))
    order by a.attname = 'user_id' desc, a.attnotnull desc, a.attnum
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

-- Makes the rows that these users lack. A project's own table may refuse Postern's defaults (a
-- theme of 'system', say), and then its own apply.
create function postern.add_preferences(targets uuid[]) returns void
language plpgsql set search_path = '' as $$
declare
  owner_column text := (select value #>> '{}' from postern.settings where name = 'preferences_owner_column');
  defaults jsonb := (select value from postern.settings where name = 'preferences');
  statement constant text :=
    'insert into public.user_preferences (%2$s) select %2$s
     from unnest($1) made_for,
          jsonb_populate_record(null::public.user_preferences, $2 || jsonb_build_object(%1$L, made_for)) r
     where not exists (select from public.user_preferences p where p.%1$I = r.%1$I)
     on conflict do nothing';
begin
  execute format(statement, owner_column, format('%I, language, units, default_currency, theme', owner_column))
    using targets, defaults;
exception when check_violation or data_exception or foreign_key_violation then
  execute format(statement, owner_column, quote_ident(owner_column)) using targets, '{}'::jsonb;
end
$$;

-- Makes a user's row if it is missing. Never raises, since sign-ins call it.
create function postern.ensure_preferences(target uuid) returns void
language plpgsql set search_path = '' set lock_timeout = '1s' as $$
declare
  owner_id public.user_preferences.user_id%type;
begin
  owner_id := target;
  if exists (select from public.user_preferences where user_id = owner_id) then
    return;
  end if;
  -- A project's own table may have no unique key to settle simultaneous sign-ins.
  perform pg_advisory_xact_lock(hashtextextended('postern.preferences' || target, 0));
  perform postern.add_preferences(array[target]);
exception when others then
  raise warning 'postern: no preferences row for %: %', target, sqlerrm;
end
$$;

do $$
begin
  perform postern.add_preferences(array(select id from auth.users));
exception when others then
  raise warning 'postern: existing users get their preferences at their next sign-in: %', sqlerrm;
end
$$;

create function postern.give_preferences() returns trigger
language plpgsql security definer set search_path = '' set lock_timeout = '1s' as $$
begin
  -- Not ensure_preferences: a lock per user would exhaust the lock table in a bulk import.
  perform postern.add_preferences(array[new.id]);
  return null;
exception when others then
  raise warning 'postern: no preferences row for %: %', new.id, sqlerrm;
  return null;
end
$$;

revoke all on function
  postern.add_preferences(uuid[]), postern.ensure_preferences(uuid), postern.give_preferences()
  from public, anon, authenticated, service_role;

-- Triggers fire in name order. Going last leaves a project's own trigger free to make the row.
create trigger zz_postern_preferences after insert on auth.users
  for each row execute function postern.give_preferences();
