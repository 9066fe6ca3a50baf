// Runs a throw-away Postgres for `postern rls audit`. It reads a Request as a line of JSON and
// answers with one. When standard input closes, it stops the server and deletes its folder.

import { rmSync } from "node:fs";
import { createInterface } from "node:readline";
import { LOOPBACK } from "./plan.js";
import { startCluster } from "./postgres.js";
import { Part } from "./processes.js";
import { tell } from "./replies.js";

/** @import { Cluster } from "./postgres.js" */

/** @typedef {Omit<Cluster, "port"> & {ports: number[]}} Request */

/**
 * Starts the server on the first of the ports that is still free, and returns that port.
 *
 * @param {Request} request
 */
async function startOnFreePort({ ports, ...cluster }) {
  let failure;
  for (const port of ports) {
    try {
      await startCluster({ ...cluster, port });
      return port;
    } catch (error) {
      if (!String(error).includes("could not create any TCP/IP sockets")) throw error;
      failure = error;
    }
  }
  throw failure;
}

const input = createInterface({ input: process.stdin });
const closed = new Promise((resolve) => {
  input.on("close", resolve);
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, resolve);
});
// The reader may be gone, and the folder must still be deleted.
process.stdout.on("error", () => {});

/** @type {Request} */
const request = JSON.parse((await input[Symbol.asyncIterator]().next()).value);
const answer = await startOnFreePort(request).then(
  (port) => ({ url: `${LOOPBACK}:${port}` }),
  (/** @type {Error} */ error) => ({ error: error.message }),
);
tell(answer);

await closed;
await Promise.all(Part.started.map((part) => part.stop()));
rmSync(request.dataDir, { recursive: true, force: true });
process.exit();
