// Preloaded into Node, it listens on the port of the first Postgres just before that starts.
// It notes in the file that TAKEN_PORT_LOG names when it has the port, and each connection.

const childProcess = require("node:child_process");
const { appendFileSync } = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const { createServer } = require("node:net");

const { spawn } = childProcess;
const note = (event) => appendFileSync(process.env.TAKEN_PORT_LOG, `${event}\n`);
let isTaken = false;

childProcess.spawn = (shell, args, options) => {
  const port = args.find((arg) => arg.startsWith("port="))?.slice("port=".length);
  if (!port || isTaken) return spawn(shell, args, options);
  isTaken = true;

  // The shell waits for a line, so that Postgres cannot bind first.
  const [flag, script, ...command] = args;
  const child = spawn(shell, [flag, `read -r _\n${script}`, ...command], options);
  const proceed = () => {
    note("taken");
    child.stdin.write("\n");
  };
  // An error means that some other program has the port, which serves as well.
  createServer(() => note("connection"))
    .on("error", proceed)
    .listen(Number(port), "127.0.0.1", proceed);
  return child;
};
syncBuiltinESMExports();
