// Three replicas and ten-second tokens, until REFRESHES have been made, while replicas are killed, Auth
// fails and Postgres crashes. It fails if anyone is signed out, or sees another user's data.

import { setTimeout as sleep } from "node:timers/promises";
import { DROP_IN } from "./lib/clients.js";
import { table, whole } from "./lib/load.js";
import { inParallel, main } from "./lib/processes.js";
import { Stack } from "./lib/stack.js";
import { crashPostgres, faultyAuth } from "./soak/faults.js";
import { count, counts, FAULTS } from "./soak/tally.js";
import { dropInVisitor, plainVisitor } from "./soak/visitors.js";

const USERS = 1200;
/** One user in this many has supabase-js. */
const DROP_IN_EVERY = 5;
const REFRESHES = Number(process.env.REFRESHES ?? 100_000);
const LONGEST_MINUTES = 60;
const KILL_EVERY_MS = 13_000;
const CALM_MS = 35_000;
const OUTAGE_MS = 12_000;
const TROUBLES = /** @type {const} */ (["errors", "postgres", "lost answers", "slow"]);

await main(async () => {
  const stack = await Stack.start(["--token-ttl", "10"], {});
  await stack.addUsers(0, USERS);
  const auth = await faultyAuth(stack.authUrl);
  const settings = { ...DROP_IN, DROP_IN__PLACEHOLDER_SECONDS: "150", SUPABASE__AUTH_URL: auth.url };
  const victims = [await stack.replica({ settings }), await stack.replica({ settings })];
  // Never killed, so that a leak would show in it.
  const survivor = await stack.replica({ settings });
  const anyReplica = () => (victims[Math.floor(Math.random() * 3)] ?? survivor).url;
  const visits = await inParallel(USERS, 4, (index) => (index % DROP_IN_EVERY ? plainVisitor : dropInVisitor)(index, anyReplica));

  const [started, logs] = [Date.now(), /** @type {string[]} */ ([])];
  const samples = [{ refreshes: 0, megabytes: survivor.program.megabytes() }];
  const refreshes = () => samples.at(-1)?.refreshes ?? 0;
  const goesOn = () => refreshes() < REFRESHES && Date.now() - started < LONGEST_MINUTES * 60_000;
  const browsing = visits.map(async (visit) => {
    while (goesOn()) {
      // Long enough for a refresh to be due, and at times for the token to expire.
      await sleep(5000 + Math.random() * 6000);
      // As a page does: two requests at once, to whichever replica.
      await Promise.all([visit(), visit()]);
    }
  });
  const killing = async () => {
    for (let turn = 0; goesOn(); turn += 1) {
      await sleep(KILL_EVERY_MS);
      const victim = victims[turn % 2];
      await victim?.program.stop("SIGKILL");
      count("Replica kills");
      logs.push(victim?.program.output ?? "");
      victims[turn % 2] = await restart(stack, settings, victim?.port);
    }
  };
  const failing = async () => {
    for (let turn = 0; goesOn(); turn += 1) {
      const trouble = TROUBLES[turn % TROUBLES.length] ?? "errors";
      if (trouble === "postgres") {
        await crashPostgres(stack.sql);
      } else {
        auth.outage = trouble;
        await sleep(OUTAGE_MS);
        auth.outage = "none";
      }
      count(trouble === "postgres" ? "Postgres restarts" : "Auth outages");
      await sleep(CALM_MS);
      const [row] = await stack.sql`select sum(generation - 1)::int as refreshes from postern.sessions`;
      samples.push({ refreshes: row?.refreshes, megabytes: survivor.program.megabytes() });
      console.log(`${whole(refreshes())} refreshes after ${whole((Date.now() - started) / 1000)} s`);
    }
  };
  await Promise.all([...browsing, killing(), failing()]);

  await inParallel(USERS, 16, async (index) => {
    for (let tries = 0; tries < 20; tries += 1, await sleep(500)) {
      if (await visits[index]?.()) return;
    }
    count("Users not signed in at the end");
  });
  table(["Count", "Measured"], Object.entries({ Refreshes: refreshes(), ...counts }).map(([name, count]) => [name, whole(count)]));
  const quarters = [1, 2, 3, 4].flatMap((quarter) => samples[Math.round(((samples.length - 1) * quarter) / 4)] ?? []);
  table(["Refreshes", "MB of the replica that is never killed"], quarters.map((sample) => [whole(sample.refreshes), sample.megabytes.toFixed(1)]));

  const lines = [...logs, ...[...victims, survivor].map(({ program }) => program.output)].join("\n").split("\n");
  for (const line of lines.filter((line) => line.includes("Auth ended a session"))) console.log(line);
  for (const { at } of await stack.sql`select at from postern.events where kind = 'stolen_cookie'`) console.log("Taken for stolen at", at);
  if (FAULTS.some((fault) => counts[fault] > 0) || refreshes() < REFRESHES) throw new Error("the soak failed");
});

/**
 * As a supervisor would: a replica does not start while Postgres is away.
 *
 * @param {Stack} stack
 * @param {Record<string, string>} settings
 * @param {number} [port]
 */
async function restart(stack, settings, port) {
  for (let tries = 0; tries < 60; tries += 1, await sleep(1000)) {
    const replica = await stack.replica({ settings, port }).catch(() => undefined);
    if (replica) return replica;
  }
  return stack.replica({ settings, port });
}
