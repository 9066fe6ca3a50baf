-- The tables and functions of Storage and Realtime that migrations refer to. Realtime itself
-- does not run here. Runs at every start of `postern dev`.

create schema if not exists graphql_public;
create schema if not exists realtime;
create schema if not exists storage;
grant usage on schema graphql_public, realtime, storage to anon, authenticated, service_role;

-- Once only, so that what a project's migrations change afterwards stays changed.
do $$
begin
  if to_regclass('storage.buckets') is not null then
    return;
  end if;

  create table storage.buckets (
    id text primary key,
    name text not null unique,
    public boolean default false,
    file_size_limit bigint,
    allowed_mime_types text[],
    avif_autodetection boolean default false,
    type text not null default 'STANDARD',
    owner uuid,
    owner_id text,
    created_at timestamptz default now(),
    updated_at timestamptz default now()
  );
  create table storage.objects (
    id uuid primary key default gen_random_uuid(),
    bucket_id text references storage.buckets,
    name text,
    path_tokens text[] generated always as (string_to_array(name, '/')) stored,
    version text,
    metadata jsonb,
    user_metadata jsonb,
    owner uuid,
    owner_id text,
    created_at timestamptz default now(),
    updated_at timestamptz default now(),
    last_accessed_at timestamptz default now(),
    unique (bucket_id, name)
  );
  create table realtime.messages (
    id uuid primary key default gen_random_uuid(),
    topic text not null,
    extension text not null,
    event text,
    payload jsonb,
    private boolean default false,
    inserted_at timestamp not null default now(),
    updated_at timestamp not null default now()
  );
  alter table storage.buckets enable row level security;
  alter table storage.objects enable row level security;
  alter table realtime.messages enable row level security;
  grant all on storage.buckets, storage.objects, realtime.messages to anon, authenticated, service_role;

  if not exists (select from pg_publication where pubname = 'supabase_realtime') then
    create publication supabase_realtime;
  end if;
end
$$;

create or replace function storage.foldername(name text) returns text[] language sql immutable strict as $$
  select parts[:cardinality(parts) - 1] from string_to_array(name, '/') parts
$$;
create or replace function storage.filename(name text) returns text language sql immutable strict as $$
  select split_part(name, '/', -1)
$$;
create or replace function storage.extension(name text) returns text language sql immutable strict as $$
  select split_part(storage.filename(name), '.', -1)
$$;
create or replace function storage.operation() returns text language sql stable as $$
  select current_setting('storage.operation', true)
$$;
-- An operation's name may be given with or without its `storage.`.
create or replace function storage.allow_any_operation(expected_operations text[]) returns boolean
language sql stable as $$
  select exists (
    select from unnest(expected_operations) expected
    where expected <> '' and storage.operation() in (expected, 'storage.' || expected)
  )
$$;
create or replace function storage.allow_only_operation(expected_operation text) returns boolean
language sql stable as $$
  select storage.allow_any_operation(array[expected_operation])
$$;
create or replace function realtime.topic() returns text language sql stable as $$
  select nullif(current_setting('realtime.topic', true), '')
$$;
create or replace function realtime.send(payload jsonb, event text, topic text, private boolean default true)
returns void language sql security definer set search_path = '' as $$
  insert into realtime.messages (payload, event, topic, private, extension) values ($1, $2, $3, $4, 'broadcast')
$$;
