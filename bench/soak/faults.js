// What goes wrong during the soak.

import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../lib/processes.js";

/** @typedef {"none" | "errors" | "lost answers" | "slow"} Outage */

/**
 * A proxy to Auth, which fails as its `outage` says.
 *
 * @param {string} target
 */
export async function faultyAuth(target) {
  const port = await freePort();
  const auth = { outage: /** @type {Outage} */ ("none"), url: `http://127.0.0.1:${port}` };
  createServer((incoming, response) => {
    const { outage } = auth;
    if (outage === "errors") return void response.writeHead(503).end();
    const outgoing = request(target + incoming.url, { method: incoming.method, headers: incoming.headers }, async (reply) => {
      const answer = await buffer(reply).catch(() => undefined);
      if (!answer || outage === "lost answers") return void response.destroy();
      if (outage === "slow") await sleep(3000);
      response.writeHead(reply.statusCode ?? 502).end(answer);
    });
    incoming.pipe(outgoing.on("error", () => response.destroy()));
  }).listen(port, "127.0.0.1");
  return auth;
}

/**
 * When one of its processes is killed, Postgres ends them all and recovers from its log.
 *
 * @param {import("postgres").Sql} sql
 */
export async function crashPostgres(sql) {
  const [backend] = await sql`select pg_backend_pid() as pid`;
  process.kill(backend?.pid, "SIGKILL");
  for (let tries = 0; tries < 240; tries += 1) {
    await sleep(500);
    if (await sql`select 1`.catch(() => undefined)) return;
  }
  throw new Error("Postgres did not come back");
}
