#!/usr/bin/env bash
# Builds the last release from git's history, and tests upgrading a project that it is running.
set -euo pipefail
cd "$(dirname "$0")/.."
released=fce444b

if ! git cat-file -e "$released^{commit}" 2>/dev/null; then
  echo "NOT RUN: the upgrade test needs the commit $released, which this clone lacks."
  exit 0
fi
folder=$PWD/target/released/$released
if [ ! -x "$folder/bin/postern" ]; then
  mkdir -p "$folder/source"
  git archive "$released" | tar -x -C "$folder/source"
  # Shared with tests/install.sh, so that the dependencies are built once.
  cargo install --quiet --debug --locked --path "$folder/source" --root "$folder" --target-dir target/install
fi
POSTERN_TEST_RELEASED_BINARY=$folder/bin/postern cargo test --locked --test api upgrade::
