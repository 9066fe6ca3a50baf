// How Postern grows: throughput and memory with many active sessions, and its queries with many rows.
// Past the first user, rows are copied by SQL and cookies are sealed here: a million logins would take a day.

import { createHash, hkdfSync, randomBytes } from "node:crypto";
import { gcmsiv } from "@noble/ciphers/aes.js";
import { compare, median, milliseconds, ratio, table, Target, whole, withCookies } from "./lib/load.js";
import { main, SERVER_CORE } from "./lib/processes.js";
import { emailOf, PASSWORD, post, Stack } from "./lib/stack.js";

const ADMIN = "original@example.com";
/** The users before this one have their sessions ended by `queries`. */
const FIRST_ACTIVE = 1000;

/**
 * @param {Stack} stack
 * @param {number} from
 * @param {number} to
 */
async function addRows(stack, from, to) {
  await stack.addUsers(from, to);
  if (from === 0) await post(`${stack.url}/api/auth/login`, { email: ADMIN, password: PASSWORD });
  const admins = `user_id = (select user_id from postern.accounts where email = '${ADMIN}')`;
  const [id, user_id] = ["md5('session' || n)::uuid", "md5('user' || n)::uuid"];
  await stack.copyRow("auth.sessions", admins, [from, to], { id, user_id });
  await stack.copyRow("postern.sessions", admins, [from, to], { id, user_id, last_seen_at: "now()" });
  await stack.copyRow("postern.events", admins, [from, to], { user_id });
}

/**
 * The access cookie of each copied session, in the format that docs/architecture.md gives.
 *
 * @param {Stack} stack
 * @param {string} cookie A real one, whose token they all carry.
 * @param {number} count
 */
function cookiesLike(stack, cookie, count) {
  const key = Buffer.from(hkdfSync("sha256", stack.state.cookie_key, "postern", "seal", 32));
  const [access = "", refresh] = cookie.split("; ");
  const sealed = Buffer.from(access.slice("access_token=".length), "base64url");
  const content = Buffer.from(gcmsiv(key, sealed.subarray(1, 13), Buffer.from("access")).decrypt(sealed.subarray(13)));
  return Array.from({ length: count }, (_, index) => {
    createHash("md5").update(`session${FIRST_ACTIVE + index}`).digest().copy(content);
    const nonce = randomBytes(12);
    const body = gcmsiv(key, nonce, Buffer.from("access")).encrypt(content);
    return `access_token=${Buffer.concat([Buffer.of(1), nonce, body]).toString("base64url")}; ${refresh}`;
  });
}

/**
 * Medians in milliseconds.
 *
 * @param {string} url
 * @param {string} cookie An administrator's.
 */
async function queries(url, cookie) {
  /**
   * @param {string} path
   * @param {string} [method]
   */
  const ask = async (path, method) => {
    const reply = await fetch(`${url}/api/admin/${path}`, { method, headers: { cookie } });
    if (!reply.ok) throw new Error(`${path}: ${await reply.text()}`);
    return reply.json();
  };
  /** @type {Record<string, number[]>} */
  const times = {};
  /**
   * @param {string} name
   * @param {() => Promise<unknown>} work
   */
  const time = async (name, work) => (times[name] ??= []).push(await milliseconds(work));
  const { next } = await ask("users");
  for (let turn = 0; turn < 41; turn += 1) {
    const email = emailOf(turn);
    const login = post(`${url}/api/auth/login`, { email, password: PASSWORD });
    await time("Login", () => login);
    const { id } = (await login).json.user;
    await time("Ending a user's sessions", () => ask(`users/${id}/sessions`, "DELETE"));
    await time("Admin list, a page", () => ask(`users?after=${next}`));
    await time("Admin search, one address", () => ask(`users?q=${email}`));
    await time("Admin search, part of an address", () => ask(`users?q=${email.slice(0, -6)}`));
    await time("Admin search, the start of every address", () => ask("users?q=use"));
    await time("Admin search, a word that all match", () => ask("users?q=example"));
    await time("A user's events", () => ask(`events?user_id=${id}`));
  }
  return Object.entries(times).map(([name, values]) => ({ name, ms: median(values) }));
}

/**
 * Starts a replica, and sends it every cookie at least twice.
 *
 * @param {Stack} stack
 * @param {string[]} cookies
 * @param {Record<string, string>} [settings]
 */
async function warmed(stack, cookies, settings) {
  const { url, program } = await stack.replica({ core: SERVER_CORE, settings });
  const target = new Target(`${whole(cookies.length)} sessions`, program, `${url}/api/auth/session`, withCookies(cookies));
  await target.learnReply(emailOf(FIRST_ACTIVE));
  const cold = await target.load(5);
  for (let turns = 0; target.sent < 2 * cookies.length && turns < 40; turns += 1) await target.load(5);
  return { target, program, cold };
}

/**
 * @param {Stack} stack
 * @param {string} cookie
 */
async function activeSessions(stack, cookie) {
  const cookies = cookiesLike(stack, cookie, 100_000);
  const [few, many] = [await warmed(stack, cookies.slice(0, 10_000)), await warmed(stack, cookies)];
  const early = many.program.megabytes();
  // Long enough for every session to be rechecked against Postgres several times, which comes in waves.
  await compare([few.target, many.target], 21, 4);
  const late = many.program.megabytes();

  const small = await warmed(stack, cookies.slice(0, 50_000), { SESSION__CACHE_SIZE: "20000" });
  const overflowing = await warmed(stack, cookies, { SESSION__CACHE_SIZE: "20000" });
  table(
    ["Measure", "Measured"],
    [
      ["Throughput with 100,000 sessions, to 10,000", `${ratio(many.target, few.target).toFixed(2)}x`],
      ["Memory with 100,000 sessions, before and after those rounds", `${whole(early)} MB, ${whole(late)} MB`],
      ["Of that, not mapped from files", `${whole(many.program.megabytes("RssAnon"))} MB`],
      ["Memory with a cache of 20,000, for 50,000 and 100,000 sessions", [small, overflowing].map(({ program }) => `${whole(program.megabytes())} MB`).join(", ")],
      ["Requests/s when no session is cached", whole(many.cold.perSecond)],
    ],
  );
  for (const { program } of [few, many, small, overflowing]) await program.stop();
}

await main(async () => {
  const stack = await Stack.start(["--token-ttl", "86400"]);
  await addRows(stack, 0, 10_000);
  const { cookie } = await post(`${stack.url}/api/auth/login`, { email: ADMIN, password: PASSWORD });

  /** @param {string[]} roles */
  const setRoles = (roles) => stack.sql`update postern.accounts set roles = ${roles} where email = ${ADMIN}`;
  const measure = async () => {
    await setRoles(["admin"]);
    await stack.sql`vacuum analyze`;
    await stack.sql`checkpoint`;
    const { url, program } = await stack.replica({ core: SERVER_CORE });
    const times = await queries(url, cookie);
    await Promise.all([program.stop(), setRoles([])]);
    return times;
  };
  const small = await measure();
  await addRows(stack, 10_000, 101_000);
  await activeSessions(stack, cookie);
  await addRows(stack, 101_000, 1_000_000);
  const large = await measure();
  table(
    ["Median ms", "10,000 users, sessions and events", "1,000,000 of each"],
    small.map(({ name, ms }, index) => [name, ms.toFixed(1), large[index]?.ms.toFixed(1) ?? ""]),
  );
});
