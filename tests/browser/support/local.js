// A `postern dev` on a project of the test's making, and supabase-js clients for it outside a browser.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { createClient } from "@supabase/supabase-js";
import postgres from "postgres";
import WebSocket from "ws";
import { eventually, repository, startStack } from "./servers.js";

export const PASSWORD = "Correct-horse-7";

/** Writes files, by their paths, into a folder. */
export function write(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    fs.writeFileSync(join(folder, path), content);
  }
}

/** Postern's migrations, with these files beside them. */
export async function startProject(files, options = {}) {
  const prepare = (folder) => {
    const copying = { recursive: true, filter: (path) => !path.includes("_example_") };
    fs.cpSync(join(repository, "supabase/migrations"), join(folder, "supabase/migrations"), copying);
    write(folder, files);
  };
  const stack = await startStack({ ...options, prepare, settings: { "auth.uniform_reply_ms": 0 } });
  const settings = fs.readFileSync(stack.settingsFile, "utf8");
  const setting = (name) => new RegExp(`^${name} = "(.*)"`, "m").exec(settings)[1];
  const databaseUrl = /"(postgres:[^"]+)"/.exec(settings)[1];
  const sql = postgres(databaseUrl, { max: 1, idle_timeout: 1, onnotice() {} });
  return { ...stack, setting, databaseUrl, sql };
}

export const postJson = (url, body) =>
  fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) });

/** The Cookie header that a browser would send after this reply. */
export function cookiesOf(reply) {
  const pairs = reply.headers.getSetCookie().map((line) => line.split(";")[0]);
  return pairs.join("; ");
}

/** A client with no key, as in a page. Only these headers say whose it is. */
export function clientOf(url, headers = {}) {
  const global = { headers: { "sec-fetch-site": "same-origin", ...headers } };
  return createClient(url, "any-placeholder", { global, realtime: { transport: WebSocket } });
}

/** A client with the secret key, which goes straight to one service, as a server's would. */
export function serviceClientOf(stack, serviceUrl) {
  const direct = (url, options) => fetch(String(url).replace(/^.*?\/v1/, serviceUrl), options);
  const options = { global: { fetch: direct }, realtime: { transport: WebSocket } };
  return createClient(serviceUrl, stack.setting("secret_key"), options);
}

/** A signed-in user of a project that does not confirm addresses. */
export async function newUser(url) {
  const email = `${randomUUID()}@example.com`;
  const registered = await postJson(`${url}/api/auth/register`, { email, password: PASSWORD });
  assert.equal(registered.status, 200, await registered.text());
  const reply = await postJson(`${url}/api/auth/login`, { email, password: PASSWORD });
  const [cookie, { user }] = [cookiesOf(reply), await reply.json()];
  return { id: user.id, email, cookie, db: clientOf(url, { cookie }) };
}

/** The data of a supabase-js call that must succeed. */
export async function ok(call) {
  const { data, error } = await call;
  assert.ifError(error);
  return data;
}

export const says = (stack, text) => eventually(`"${text}" in the terminal`, () => stack.output().includes(text), 5);
