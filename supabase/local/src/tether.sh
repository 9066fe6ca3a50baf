# Usage: sh tether.sh SIGNAL COMMAND...
# Runs COMMAND and sends it SIGNAL when standard input closes. The kernel closes that pipe
# however the parent ends, so even a kill -9 leaves nothing running.
signal=$1
shift
exec 9<&0
"$@" </dev/null 9<&- &
child=$!
(
  read -r _ <&9
  # Repeated, because a SIGINT is lost if it comes before the command has set its handler.
  for _ in 1 2 3 4 5; do kill -s "$signal" "$child" && sleep 1 || break; done
) >/dev/null 2>&1 &
watcher=$!
wait "$child"
status=$?
kill "$watcher" 2>/dev/null
exit "$status"
