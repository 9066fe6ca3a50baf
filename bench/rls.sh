#!/usr/bin/env bash
# Times `rls audit`, `rls check` and `rls probe` on a generated schema, in a throw-away local stack.
# Usage: bench/rls.sh path/to/postern [tables, default 500]
set -euo pipefail

postern=$(realpath "${1:?give the path of the postern binary}")
tables=${2:-500}
[[ $tables =~ ^[1-9][0-9]{0,3}$ ]] || { echo "tables must be a number from 1 to 9999" >&2; exit 2; }

folder=$(mktemp -d)
trap '[[ -z ${dev:-} ]] || { kill "$dev" && wait "$dev"; } 2>/dev/null || true; rm -rf "$folder"' EXIT
cd "$folder"
mkdir -p supabase/migrations

# Families of five: a table owned by a user, then four generations owned through their parents.
for ((n = 0; n < tables; n++)); do
  if ((n % 5 == 0)); then
    owner="owner_id uuid not null references auth.users on delete cascade"
    rule="owner_id = (select auth.uid())"
  else
    owner="owner_id bigint not null references t$((n - 1)) on delete cascade"
    rule="owner_id in (select id from t$((n - 1)))"
  fi
  cat >"supabase/migrations/$(printf %05d "$n")_t$n.sql" <<SQL
create table t$n (
  id bigint generated always as identity primary key,
  $owner,
  title text not null check (length(title) between 3 and 80),
  state text not null check (state in ('open', 'done')),
  locked boolean not null default false,
  created_at timestamptz not null default now()
);
create index on t$n (owner_id);
alter table t$n enable row level security;
create policy reads on t$n for select to authenticated using ($rule);
create policy adds on t$n for insert to authenticated with check ($rule);
create policy changes on t$n for update to authenticated using ($rule and not locked) with check ($rule);
create policy removes on t$n for delete to authenticated using ($rule);
SQL
done

TIMEFORMAT='  %R s'
for _ in 1 2 3; do
  time "$postern" rls audit --strict | tail -n 1
done

"$postern" init >/dev/null
"$postern" dev --port 0 >dev.log 2>&1 &
dev=$!
until grep -q "Postern is ready" dev.log; do
  if ((SECONDS > 600)) || ! kill -0 "$dev" 2>/dev/null; then
    tail dev.log >&2
    exit 1
  fi
  sleep 0.2
done

# The environment must not point these at any other database.
for command in check probe; do
  for _ in 1 2 3; do
    time env -i "$postern" rls "$command" --strict --config .postern/postern.toml | tail -n 1
  done
done
