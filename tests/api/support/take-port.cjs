// Preloaded into Node, it listens on the port of the first Postgres just before that starts.
// It writes the port to the file that TAKEN_PORT_FILE names.

const childProcess = require("node:child_process");
const { writeFileSync } = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const { createServer } = require("node:net");

const { spawn } = childProcess;
let taken;

childProcess.spawn = (program, args, options) => {
  const port = args.find((arg) => arg.startsWith("port="))?.slice("port=".length);
  if (port && !taken) {
    taken = createServer().listen(Number(port), "127.0.0.1");
    writeFileSync(process.env.TAKEN_PORT_FILE, port);
  }
  return spawn(program, args, options);
};
syncBuiltinESMExports();
