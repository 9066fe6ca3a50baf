// Two replicas, 200 users and ten-second tokens for two minutes, while replicas are killed and Auth
// fails. It fails if anyone is signed out, or sees another user's data.

import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { table, whole } from "./lib/load.js";
import { freePort, inParallel, main } from "./lib/processes.js";
import { cookieOf, emailOf, PASSWORD, post, Stack } from "./lib/stack.js";

const USERS = 200;
const SECONDS = 120;

/** @typedef {"none" | "errors" | "lost answers" | "slow"} Outage */

const counts = {
  "Signed-in replies": 0,
  "Replies with new cookies": 0,
  "New cookies dropped on purpose": 0,
  "503 during an outage": 0,
  "Requests cut by a kill": 0,
  "Replica kills": 0,
  "Auth outages": 0,
  "Other replies": 0,
  "Unwanted sign-outs": 0,
  "Replies with another user's data": 0,
  "Users not signed in at the end": 0,
};

/** @param {string} target */
async function faultyAuth(target) {
  const auth = { outage: /** @type {Outage} */ ("none"), url: `http://127.0.0.1:${await freePort()}` };
  createServer(async (request, response) => {
    const { outage } = auth;
    try {
      if (outage === "errors") return void response.writeHead(503).end();
      const body = request.method === "GET" ? undefined : new Uint8Array(await buffer(request));
      const reply = await fetch(target + request.url, { method: request.method, headers: { "content-type": "application/json" }, body });
      const answer = await reply.text();
      if (outage === "lost answers") return void response.destroy();
      if (outage === "slow") await sleep(3000);
      response.writeHead(reply.status).end(answer);
    } catch {
      response.destroy();
    }
  }).listen(Number(new URL(auth.url).port), "127.0.0.1");
  return auth;
}

/**
 * @param {{id: string, cookie: string}} user
 * @param {string} url
 * @returns {Promise<boolean>} Whether the reply was this user's own.
 */
async function visit(user, url) {
  const path = Math.random() < 0.5 ? "/api/auth/session" : "/rest/v1/user_preferences?select=user_id";
  const fetching = async () => {
    const reply = await fetch(url + path, { headers: { cookie: user.cookie }, signal: AbortSignal.timeout(60_000) });
    return { status: reply.status, cookie: cookieOf(reply), text: await reply.text() };
  };
  const reply = await fetching().catch(() => void (counts["Requests cut by a kill"] += 1));
  if (!reply) return false;
  if (reply.cookie) {
    counts["Replies with new cookies"] += 1;
    if (Math.random() < 0.1) counts["New cookies dropped on purpose"] += 1;
    else user.cookie = reply.cookie;
  }
  const ids = reply.text.match(/[0-9a-f-]{36}/g) ?? [];
  /** @type {keyof typeof counts} */
  let outcome = "Other replies";
  if (ids.some((id) => id !== user.id)) outcome = "Replies with another user's data";
  else if (reply.status === 401 || (reply.status === 200 && ids.length === 0) || reply.cookie.includes("=;")) outcome = "Unwanted sign-outs";
  else if (reply.status === 503) outcome = "503 during an outage";
  else if (reply.status === 200) outcome = "Signed-in replies";
  counts[outcome] += 1;
  return outcome === "Signed-in replies";
}

await main(async () => {
  const stack = await Stack.start(["--token-ttl", "10"], {});
  await stack.addUsers(0, USERS);
  const auth = await faultyAuth(stack.authUrl);
  const settings = { SUPABASE__AUTH_URL: auth.url };
  const replicas = [await stack.replica({ settings }), await stack.replica({ settings })];
  const anyReplica = () => replicas[Math.floor(Math.random() * 2)]?.url ?? "";
  const users = await inParallel(USERS, 4, async (index) => {
    const { json, cookie } = await post(`${anyReplica()}/api/auth/login`, { email: emailOf(index), password: PASSWORD });
    return { id: json.user.id, cookie };
  });

  /** @type {string[]} */
  const logs = [];
  const end = Date.now() + SECONDS * 1000;
  const browsing = users.map(async (user) => {
    while (Date.now() < end) {
      await sleep(Math.random() * 3000);
      // As a page does: several requests at once, to whichever replica.
      await Promise.all([0, 1, 2].map(() => visit(user, anyReplica())));
    }
  });
  const killing = async () => {
    for (let turn = 0; Date.now() < end - 13_000; turn += 1) {
      await sleep(13_000);
      const victim = replicas[turn % 2];
      await victim?.program.stop("SIGKILL");
      counts["Replica kills"] += 1;
      logs.push(victim?.program.output ?? "");
      replicas[turn % 2] = await stack.replica({ settings, port: victim?.port });
    }
  };
  const failing = async () => {
    for (const outage of /** @type {Outage[]} */ (["errors", "lost answers", "slow", "errors"])) {
      await sleep(16_000);
      auth.outage = outage;
      counts["Auth outages"] += 1;
      await sleep(12_000);
      auth.outage = "none";
    }
  };
  await Promise.all([...browsing, killing(), failing()]);

  await inParallel(USERS, 16, async (index) => {
    for (let tries = 0; tries < 20; tries += 1, await sleep(500)) {
      if (await visit(users[index] ?? { id: "", cookie: "" }, anyReplica())) return;
    }
    counts["Users not signed in at the end"] += 1;
  });
  table(["Count", "Measured"], Object.entries(counts).map(([name, count]) => [name, whole(count)]));
  const lines = [...logs, ...replicas.map(({ program }) => program.output)].join("\n").split("\n");
  for (const line of lines.filter((line) => line.includes("Auth ended a session"))) console.log(line);
  for (const { at } of await stack.sql`select at from postern.events where kind = 'stolen_cookie'`) console.log("Taken for stolen at", at);
  const faults = counts["Unwanted sign-outs"] + counts["Replies with another user's data"] + counts["Users not signed in at the end"];
  if (faults + counts["Other replies"] > 0 || counts["Replies with new cookies"] < USERS) throw new Error("the soak failed");
});
