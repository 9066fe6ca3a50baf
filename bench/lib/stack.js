// The local stack with users in it, and Postern replicas on top.

import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import postgres from "postgres";
import { freePort, LOAD_CORE, onPath, Program, scratch } from "./processes.js";

const binary = resolve(process.env.POSTERN_BINARY ?? "target/release/postern");
export const PASSWORD = "Correct-horse-1";

/**
 * Of one length, so that every signed-in reply has one size.
 *
 * @param {number} index
 */
export const emailOf = (index) => `user${String(index).padStart(7, "0")}@example.com`;

/**
 * @param {string} url
 * @param {object} body
 * @param {Record<string, string>} [headers]
 */
export async function post(url, body, headers) {
  const reply = await fetch(url, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(body),
  });
  if (!reply.ok) throw new Error(`${url}: ${reply.status} ${await reply.text()}`);
  return { json: await reply.json(), cookie: cookieOf(reply) };
}

/** @param {Response} reply */
export const cookieOf = (reply) =>
  reply.headers
    .getSetCookie()
    .map((cookie) => cookie.split(";")[0])
    .join("; ");

export class Stack {
  /**
   * Uses the real Auth server where a `gotrue` is on PATH.
   *
   * @param {string[]} flags
   * @param {{core?: number}} placement
   */
  static async start(flags = [], placement = { core: LOAD_CORE }) {
    const real = onPath("gotrue");
    const command = [binary, "dev", "--port", "0", ...(real ? ["--auth-binary", "gotrue"] : []), ...flags];
    // The users are made by SQL and have no password history, which a first login would hash.
    const dev = new Program(command, { ...placement, env: { POSTERN_PASSWORD__HISTORY: "0" } });
    const url = await dev.until(() => dev.output.match(/ready at (\S+)\n/)?.[1]);
    console.log(`Auth server: ${real ? "the real one, signing with ES256" : "lite, signing with HS256"}`);
    return new Stack(url);
  }

  /** @param {string} url */
  constructor(url) {
    this.url = url;
    this.config = readFileSync(join(scratch, ".postern/postern.toml"), "utf8").replace(/\[\[routes]][^[]*/g, "");
    this.state = JSON.parse(readFileSync(join(scratch, ".postern/state.json"), "utf8"));
    this.authUrl = this.config.match(/auth_url = "(.*)"/)?.[1] ?? "";
    this.restUrl = this.config.match(/rest_url = "(.*)"/)?.[1] ?? "";
    this.sql = postgres(this.config.match(/"(postgres:.*)"/)?.[1] ?? "", { max: 1, onnotice() {} });
  }

  /**
   * @param {{core?: number, routes?: string, port?: number, settings?: Record<string, string>}} options
   */
  async replica({ core, routes = "", port, settings = {} }) {
    port ??= await freePort();
    const [file, url] = [join(scratch, `replica-${port}.toml`), `http://127.0.0.1:${port}`];
    writeFileSync(file, `${this.config}\n${routes}`);
    // Rate limiting is on, with room to spare.
    const all = { SERVER__PORT: String(port), LIMITS__EXEMPT: "", LIMITS__API_PER_MINUTE: "100000000", ...settings };
    const env = Object.fromEntries(Object.entries(all).map(([name, value]) => [`POSTERN_${name}`, value]));
    const program = new Program([binary, "serve", "--config", file], { core, env });
    return { url, port, program: await program.answering(`${url}/healthz`) };
  }

  /**
   * @param {number} index
   * @returns {Promise<string>} The user's new cookies.
   */
  async signIn(index) {
    return (await post(`${this.url}/api/auth/login`, { email: emailOf(index), password: PASSWORD })).cookie;
  }

  /**
   * The session that a user gets straight from Auth.
   *
   * @param {number} index
   */
  async grant(index) {
    return (await post(`${this.authUrl}/token?grant_type=password`, { email: emailOf(index), password: PASSWORD })).json;
  }

  /**
   * Copies the one row that `where` picks, once for each n from `from` up to `to`. Triggers are off.
   *
   * @param {string} table
   * @param {string} where
   * @param {[number, number]} range
   * @param {Record<string, string>} changes SQL for the columns that differ.
   */
  async copyRow(table, where, [from, to], changes) {
    const columns = await this.sql`
      select attname from pg_attribute
      where attrelid = ${table}::regclass and attnum > 0 and not attisdropped and attgenerated = '' and attidentity = ''`;
    const names = columns.map((column) => column.attname);
    await this.sql.unsafe(`
      set session_replication_role = replica;
      insert into ${table} (${names}) select ${names.map((name) => changes[name] ?? `original.${name}`)}
      from (select * from ${table} where ${where} limit 1) original, generate_series(${from}, ${to - 1}) n;
      reset session_replication_role; analyze ${table}`);
  }

  /**
   * Users numbered from `from` up to `to`, copied from one who really signed up. Their passwords
   * are cheap to check, so that a thousand can sign in quickly.
   *
   * @param {number} from
   * @param {number} to
   */
  async addUsers(from, to) {
    const email = "original@example.com";
    if (from === 0) {
      await post(`${this.url}/api/auth/register`, { email, password: PASSWORD });
      await this.sql`update auth.users set email_confirmed_at = now(), confirmation_token = '' where email = ${email}`;
    }
    const id = "md5('user' || n)::uuid";
    const address = "'user' || lpad(n::text, 7, '0') || '@example.com'";
    const hash = `(select extensions.crypt('${PASSWORD}', extensions.gen_salt('bf', 5)))`;
    await this.copyRow("auth.users", `email = '${email}'`, [from, to], {
      id,
      email: address,
      encrypted_password: hash,
    });
    const created = "now() - n * interval '1 ms'";
    await this.copyRow("postern.accounts", `email = '${email}'`, [from, to], {
      user_id: id,
      email: address,
      created_at: created,
    });
  }
}
