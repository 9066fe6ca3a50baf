// Runs a throw-away Postgres for `postern rls audit`. It reads a Cluster as a line of JSON and
// answers with one. When standard input closes, it stops the server and deletes its folder.

import { rmSync } from "node:fs";
import { createInterface } from "node:readline";
import { LOOPBACK } from "./plan.js";
import { startCluster } from "./postgres.js";
import { Part } from "./processes.js";
import { tell } from "./replies.js";

/** @import { Cluster } from "./postgres.js" */

const input = createInterface({ input: process.stdin });
const closed = new Promise((resolve) => {
  input.on("close", resolve);
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, resolve);
});
// The reader may be gone, and the folder must still be deleted.
process.stdout.on("error", () => {});

/** @type {Cluster} */
const cluster = JSON.parse((await input[Symbol.asyncIterator]().next()).value);
const answer = await startCluster(cluster).then(
  () => ({ url: `${LOOPBACK}:${cluster.port}` }),
  (/** @type {Error} */ error) => ({ error: error.message }),
);
tell(answer);

await closed;
await Promise.all(Part.started.map((part) => part.stop()));
rmSync(cluster.dataDir, { recursive: true, force: true });
process.exit();
