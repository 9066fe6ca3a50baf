// The soak's users: pages that call Postern's own API, and pages with the real supabase-js in drop-in mode.

import { request } from "node:http";
import { text } from "node:stream/consumers";
import { createClient, isAuthRetryableFetchError } from "@supabase/supabase-js";
import { FROM_A_PAGE } from "../lib/clients.js";
import { emailOf, PASSWORD } from "../lib/stack.js";
import { count } from "./tally.js";

const OUTAGE_STATUSES = [500, 502, 503, 504];
/** What PostgREST answers, with status 400, when Postgres dies during a query. */
const LOST_POSTGRES = '{"code":"","details":null,"hint":null,"message":""}';
const DROPPED_SHARE = 0.1;

// supabase-js prints each request that was cut, and the soak cuts thousands.
const [CUT, printError] = [new TypeError("Failed to fetch"), console.error];
console.error = (...parts) => (parts[0] === CUT ? undefined : printError(...parts));

/** @typedef {() => Promise<boolean>} Visit One request. True if the reply was this user's own. */

class Browser {
  /** @type {Map<string, string>} */
  cookies = new Map();

  /** @param {() => string} anyReplica */
  constructor(anyReplica) {
    this.anyReplica = anyReplica;
  }

  /**
   * Node's `fetch` would cost more than the servers under test do.
   *
   * @param {string} path
   * @param {{method?: string, headers?: Record<string, string>, body?: string}} [options]
   */
  async send(path, { method, headers, body } = {}) {
    const cookie = [...this.cookies.values()].join("; ");
    const options = { method, headers: { ...headers, cookie }, signal: AbortSignal.timeout(60_000) };
    try {
      /** @type {import("node:http").IncomingMessage} */
      const reply = await new Promise((resolve, reject) => request(this.anyReplica() + path, options, resolve).on("error", reject).end(body));
      this.keep(reply.headers["set-cookie"] ?? []);
      return { status: reply.statusCode ?? 0, text: await text(reply) };
    } catch {
      count("Requests cut by a kill");
      return undefined;
    }
  }

  /** @param {string[]} lines */
  keep(lines) {
    if (lines.length === 0) return;
    if (lines.some((line) => /^\w+_token=;/.test(line))) count("Unwanted sign-outs", "the cookies were cleared");
    count("Replies with new cookies");
    if (this.cookies.size > 0 && Math.random() < DROPPED_SHARE) return count("New cookies dropped on purpose");
    for (const line of lines) this.cookies.set(line.slice(0, line.indexOf("=")), line.slice(0, line.indexOf(";")));
  }
}

/**
 * @param {string} id The user's.
 * @param {{status: number, text: string}} reply
 * @param {"Signed-in replies" | "Signed-in replies to supabase-js"} success
 */
function judge(id, { status, text }, success) {
  const ids = text.match(/[0-9a-f]{8}-[0-9a-f-]{27}/g) ?? [];
  /** @type {Parameters<typeof count>[0]} */
  let outcome = "Other replies";
  if (ids.some((found) => found !== id)) outcome = "Replies with another user's data";
  else if (status === 401 || status === 403 || (status === 200 && ids.length === 0)) outcome = "Unwanted sign-outs";
  else if (OUTAGE_STATUSES.includes(status) || text === LOST_POSTGRES) outcome = "Errors during an outage";
  else if (status === 200) outcome = success;
  count(outcome, `${id} ${success} ${status} ${text}`);
  return outcome === success;
}

/**
 * @param {number} index
 * @param {() => string} anyReplica
 * @returns {Promise<Visit>}
 */
export async function plainVisitor(index, anyReplica) {
  const browser = new Browser(anyReplica);
  const body = JSON.stringify({ email: emailOf(index), password: PASSWORD });
  const login = await browser.send("/api/auth/login", { method: "POST", headers: { "content-type": "application/json" }, body });
  const { id } = JSON.parse(login?.text ?? "").user;
  return async () => {
    const reply = await browser.send(Math.random() < 0.8 ? "/api/auth/session" : "/rest/v1/user_preferences?select=user_id");
    return reply !== undefined && judge(id, reply, "Signed-in replies");
  };
}

/**
 * @param {number} index
 * @param {() => string} anyReplica
 * @returns {Promise<Visit>}
 */
export async function dropInVisitor(index, anyReplica) {
  const browser = new Browser(anyReplica);
  /** @type {typeof fetch} */
  const asBrowser = async (url, init) => {
    const { pathname, search } = new URL(String(url));
    const headers = { ...Object.fromEntries(new Headers(init?.headers)), ...FROM_A_PAGE };
    const reply = await browser.send(pathname + search, { method: init?.method, headers, body: init?.body?.toString() });
    if (!reply) throw CUT;
    return new Response(reply.text, { status: reply.status });
  };
  // supabase-js wants a WebSocket class on Node 20, though nothing here opens one.
  const realtime = { transport: /** @type {never} */ (class {}) };
  const supabase = createClient(anyReplica(), FROM_A_PAGE.apikey, { global: { fetch: asBrowser }, realtime });
  const { data, error } = await supabase.auth.signInWithPassword({ email: emailOf(index), password: PASSWORD });
  if (error) throw error;
  supabase.auth.onAuthStateChange((event) => {
    if (event === "SIGNED_OUT") count("Unwanted sign-outs", `${data.user.id}: supabase-js signed out`);
  });

  const getUser = async () => {
    const { data, error } = await supabase.auth.getUser();
    if (isAuthRetryableFetchError(error)) return { status: error.status, text: "" };
    return { status: error ? (error.status ?? 401) : 200, text: error?.message ?? data.user?.id ?? "" };
  };
  const query = async () => {
    const { data, error, status } = await supabase.from("user_preferences").select("user_id").retry(false);
    return { status, text: JSON.stringify(data ?? error) };
  };
  return async () => {
    const reply = await (Math.random() < 0.8 ? getUser() : query());
    // Status 0 is a request that was cut, which the browser has counted.
    return reply.status !== 0 && judge(data.user.id, reply, "Signed-in replies to supabase-js");
  };
}
