#!/usr/bin/env bash
# Proves that `cargo install --locked`, from this repository's last commit and from the output of
# `cargo package`, gives a binary whose dev, init, migrate and serve work in an empty folder.
# Arguments go to `cargo install`: --debug saves the optimised build.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
started=()
stop_started() {
  for id in "${started[@]}"; do kill "$id" && wait "$id" || true; done
  started=()
}
trap 'stop_started; rm -rf "$scratch"' EXIT
unset DATABASE_URL PORT "${!SUPABASE_@}"

# start LOG PATTERN COMMAND...: runs it in the background, and sets $url from the line that matches.
start() {
  local log=$1 pattern=$2
  shift 2
  "$@" >"$log" 2>&1 &
  started=($! "${started[@]}")
  for _ in $(seq 3000); do
    url=$(sed -nE "s|.*$pattern.*|\1|p" "$log")
    [ -z "$url" ] || return 0
    kill -0 "${started[0]}" 2>/dev/null || break
    sleep 0.1
  done
  cat "$log" && return 1
}

# expect TEXT COMMAND...: the command must succeed and print the text.
expect() {
  local text=$1 output
  shift
  output=$("$@" 2>&1) && [[ $output == *"$text"* ]] || { printf 'expected "%s" from %s, got:\n%s\n' "$text" "$*" "$output" && return 1; }
}

get() { node -e 'fetch(process.argv[1]).then((reply) => reply.text()).then(console.log)' "$1"; }

try_binary() {
  local postern=$1/bin/postern settings=$1/empty/.postern/postern.toml
  mkdir "$1/empty" "$1/project"
  cd "$1/empty"
  start dev.log 'ready at (http.*)' "$postern" dev --port 0
  expect "<title>" get "$url/"
  expect "Ember Fox" get "$url/rest/v1/cards"
  POSTERN_SERVER__PORT=0 start serve.log '"address":"([^"]*)"' "$postern" serve --config "$settings"
  expect "Continue with GitHub" get "http://$url/auth/login"
  stop_started

  cd "$1/project"
  expect postern_core "$postern" init
  start dev.log 'ready at (http.*)' "$postern" dev --port 0
  # With no semicolon, dev leaves the file to migrate.
  echo 'create table public.notes (id int)' >supabase/migrations/29990101000000_notes.sql
  expect "Applied 29990101000000_notes.sql" "$postern" migrate --config .postern/postern.toml
  stop_started
}

export CARGO_TARGET_DIR=$repository/target/install
cargo install --quiet --locked --git "file://$repository" --root "$scratch/git" "$@" postern
(cd "$repository" && cargo package --quiet --locked --no-verify --allow-dirty)
tar -xzf "$(ls -t "$CARGO_TARGET_DIR"/package/postern-*.crate | head -1)" -C "$scratch"
cargo install --quiet --locked --path "$scratch"/postern-* --root "$scratch/package" "$@"

for source in git package; do
  try_binary "$scratch/$source"
  echo "installed from $source: dev, init, migrate and serve work"
done
