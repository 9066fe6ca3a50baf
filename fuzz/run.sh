#!/usr/bin/env bash
# Fuzzes each parser for a bounded time. Needs `cargo install cargo-fuzz`.
# Usage: fuzz/run.sh [SECONDS_EACH]
set -euo pipefail
cd "$(dirname "$0")"

# The product's own versions of its dependencies.
cp ../Cargo.lock .
# There is no unsafe code for a sanitizer to watch, and without one the stable compiler will do.
flags=(--sanitizer none --codegen-units 16)
cargo fuzz build "${flags[@]}"
failed=0
for target in $(cargo fuzz list); do
  mkdir -p "corpus/$target"
  cargo fuzz run "${flags[@]}" "$target" "corpus/$target" "seeds/$target" -- \
    -max_total_time="${1:-60}" -max_len=4096 -timeout=10 -verbosity=0 -print_final_stats=1 || failed=1
done
exit $failed
