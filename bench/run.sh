#!/usr/bin/env bash
# Builds Postern in release and runs a benchmark on loopback. Linux only; needs wrk and nginx.
# Usage: bench/run.sh [throughput|drop-in|scale|soak|access|sockets]
set -euo pipefail
cd "$(dirname "$0")/.."

benchmark=${1:-throughput}
case $benchmark in
  throughput | drop-in | scale | soak | access | sockets) ;;
  *) echo "usage: bench/run.sh [throughput|drop-in|scale|soak|access|sockets]" >&2 && exit 2 ;;
esac
export PATH="$PATH:/usr/sbin"
for program in wrk nginx taskset; do
  command -v "$program" >/dev/null || { echo "$program is missing (Debian: apt-get install wrk nginx-light util-linux)" >&2 && exit 2; }
done

cargo build --release --locked
[ -d node_modules ] || npm ci --ignore-scripts
exec node "bench/$benchmark.js"
