-- The tables and functions of Supabase Vault. Here the secrets are stored as they are, unencrypted.

-- Once only, and not over a stand-in that a project has made for itself.
do $vault$
begin
  if to_regclass('vault.secrets') is not null then
    return;
  end if;

  create schema if not exists vault;
  create table vault.secrets (
    id uuid primary key default gen_random_uuid(),
    name text,
    description text not null default '',
    secret text not null,
    key_id uuid,
    nonce bytea,
    created_at timestamptz not null default now(),
    updated_at timestamptz not null default now()
  );
  create unique index on vault.secrets (name) where name is not null;
  create or replace view vault.decrypted_secrets as
    select id, name, description, secret, secret as decrypted_secret, key_id, nonce, created_at, updated_at
    from vault.secrets;

  create or replace function vault.create_secret(
    new_secret text, new_name text default null, new_description text default '', new_key_id uuid default null
  ) returns uuid language sql security definer set search_path = '' as $$
    insert into vault.secrets (secret, name, description, key_id) values ($1, $2, coalesce($3, ''), $4) returning id
  $$;
  create or replace function vault.update_secret(
    secret_id uuid, new_secret text default null, new_name text default null, new_description text default null,
    new_key_id uuid default null
  ) returns void language sql security definer set search_path = '' as $$
    update vault.secrets
    set secret = coalesce($2, secret), name = coalesce($3, name), description = coalesce($4, description),
      key_id = coalesce($5, key_id), updated_at = now()
    where id = $1
  $$;

  revoke all on all functions in schema vault from public;
  grant usage on schema vault to service_role;
  grant select, delete on vault.secrets, vault.decrypted_secrets to service_role;
  grant execute on all functions in schema vault to service_role;
exception when duplicate_table or wrong_object_type or invalid_function_definition or invalid_table_definition then
  null;
end
$vault$;
