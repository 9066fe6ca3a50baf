// Starts the local Supabase stack for `postern dev`, in two steps that each answer with a line
// of JSON on standard output: Postgres and Auth, then (after the migrations) the data API and
// Storage. Everything stops when standard input closes.

import { createInterface } from "node:readline";
import { Hono } from "hono";
import { githubRoutes } from "./github.js";
import { googleRoutes } from "./google.js";
import { startGotrue } from "./gotrue.js";
import { listen } from "./http.js";
import { Inbox } from "./inbox.js";
import { textRoutes } from "./methods.js";
import { httpUrl, LOOPBACK } from "./plan.js";
import { runSql, startPostgres } from "./postgres.js";
import { findPostgrest, startPostgrest } from "./postgrest.js";
import { Part } from "./processes.js";
import { tell } from "./replies.js";
import { startStorage } from "./storage.js";

/** @import { Plan } from "./plan.js" */

// Standard output carries the answers alone.
console.log = console.info = console.error;

let stopping = false;

/** @param {unknown} [error] */
async function stop(error) {
  if (stopping) return;
  stopping = true;
  if (error) tell({ error: error instanceof Error ? error.message : String(error) });
  await Promise.all(Part.started.map((part) => part.stop()));
  process.exit(error ? 1 : 0);
}

/** @param {Part} part */
const stopWith = (part) => void part.exited.then(() => (stopping ? undefined : stop(part.failure("stopped"))));

/**
 * @param {Plan} plan
 * @param {Inbox} inbox
 */
async function startHelpers(plan, inbox) {
  const routes = new Hono()
    .route("/", githubRoutes(httpUrl(plan.ports.auth)))
    .route("/", googleRoutes(httpUrl(plan.ports.auth)))
    .route("/", textRoutes(inbox))
    .get("/mail", (c) =>
      c.req.header("host")?.startsWith(`${LOOPBACK}:`) ? c.json(inbox.list(c.req.query("to"))) : c.notFound(),
    )
    .get("/templates/:name", (c) => c.html(plan.templates[c.req.param("name")]?.html ?? ""));
  await listen(plan.ports.helpers, routes.fetch);
}

/**
 * @param {Plan} plan
 * @param {Inbox} inbox
 */
async function startAuth(plan, inbox) {
  if (!plan.authBinary) return (await import("./lite.js")).startLite(plan, inbox);
  await inbox.listenForSmtp(plan.ports.smtp);
  const { server, url } = await startGotrue(plan, plan.authBinary);
  stopWith(server);
  return url;
}

/** @param {Plan} plan */
async function startDataApi(plan) {
  const wantsLite = process.env.POSTERN_DATA_API === "lite";
  const postgrest = wantsLite ? null : findPostgrest();
  if (postgrest) return stopWith(await startPostgrest(plan, postgrest));

  const { DIFFERENCES, startLiteRest } = await import("./lite-rest.js");
  await startLiteRest(plan);
  const reason = wantsLite
    ? "POSTERN_DATA_API asks for it"
    : `no PostgREST is on PATH, or packaged for ${process.platform}-${process.arch} (macOS: brew install postgrest)`;
  tell({ warning: `the data API is lite's, because ${reason}. ${DIFFERENCES}` });
}

async function main() {
  const input = createInterface({ input: process.stdin }).on("close", () => void stop());
  const lines = input[Symbol.asyncIterator]();
  /** @type {Plan} */
  const plan = JSON.parse((await lines.next()).value);
  const inbox = new Inbox(plan.dataDir);

  await startHelpers(plan, inbox);
  stopWith(await startPostgres(plan));
  const authUrl = await startAuth(plan, inbox);
  await runSql(plan, plan.afterAuthSql);
  tell({ url: authUrl });

  if ((await lines.next()).done) return;
  await Promise.all([startDataApi(plan), plan.storage && startStorage(plan, plan.storage)]);
  tell({ url: httpUrl(plan.ports.rest) });
}

process.stdout.on("error", () => void stop());
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => void stop());
main().catch(stop);
