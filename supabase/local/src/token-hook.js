// The project's access token hook, for lite, which calls no hooks. Each token that lite gives out is
// replaced by one with the hook's claims.

import { sign, verify } from "hono/jwt";
import postgres from "postgres";
import { databaseUrl } from "./plan.js";
import { runSql } from "./postgres.js";
import { tell } from "./replies.js";

/** @import { Plan } from "./plan.js" */

/** The real server refuses a hook's result that lacks these. */
const REQUIRED_CLAIMS = ["aud", "exp", "iat", "sub", "role", "session_id"];

/** @type {Record<string, string>} */
const METHOD_OF_GRANT = { password: "password", refresh_token: "token_refresh", pkce: "oauth" };

class HookRefusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status >= 400 && status < 600 ? status : 500;
  }
}

export class TokenHook {
  /**
   * Hooks run as the role that owns Auth's tables on Supabase. Here lite has made them as `postgres`.
   *
   * @param {Plan} plan
   * @param {string} name
   */
  static async prepare(plan, name) {
    await runSql(plan, "grant select on all tables in schema auth to supabase_auth_admin");
    return new TokenHook(plan, name);
  }

  /**
   * @param {Plan} plan
   * @param {string} name A Postgres function, with its schema.
   */
  constructor(plan, name) {
    this.plan = plan;
    this.name = name;
    // The real server's role, so that a grant or a policy that the hook lacks is missed here too.
    this.sql = postgres(databaseUrl(plan, "supabase_auth_admin"), { max: 4, idle_timeout: 20, onnotice() {} });
  }

  /**
   * @param {Request} request
   * @param {Response} reply lite's reply to it.
   */
  async applyTo(request, reply) {
    const { pathname, searchParams } = new URL(request.url);
    const otherMethod = pathname.endsWith("/signup") ? "password" : pathname.endsWith("/callback") ? "oauth" : "otp";
    const method = METHOD_OF_GRANT[searchParams.get("grant_type") ?? ""] ?? otherMethod;
    try {
      return await (reply.headers.has("location") ? this.inRedirect(reply, method) : this.inBody(reply, method));
    } catch (error) {
      if (error instanceof HookRefusal) return failure(error.status, "unknown", error.message);
      tell({ warning: `the access token hook ${this.name} failed: ${/** @type {Error} */ (error).message}` });
      return failure(500, "unexpected_failure", `Error running hook ${this.name}`);
    }
  }

  /**
   * @param {Response} reply
   * @param {string} method
   */
  async inBody(reply, method) {
    if (reply.status !== 200 || !reply.headers.get("content-type")?.includes("json")) return reply;
    const body = await reply.json();
    if (typeof body?.access_token === "string") body.access_token = await this.reissue(body.access_token, method);
    return Response.json(body);
  }

  /**
   * @param {Response} reply
   * @param {string} method
   */
  async inRedirect(reply, method) {
    const location = reply.headers.get("location") ?? "";
    const token = new URLSearchParams(location.split("#").at(-1)).get("access_token");
    if (!token || !location.includes("#")) return reply;
    const headers = { location: location.replace(token, await this.reissue(token, method)) };
    return new Response(null, { status: reply.status, headers });
  }

  /**
   * @param {string} token
   * @param {string} method
   */
  async reissue(token, method) {
    // A redirect's address is partly the caller's choice, so the token in it may not be lite's.
    const claims = await verify(token, this.plan.jwtSecret, "HS256").catch(() => null);
    if (!claims) return token;
    const [user] = await this.sql`
      select coalesce(raw_app_meta_data, '{}') app_metadata, coalesce(raw_user_meta_data, '{}') user_metadata
      from auth.users where id = ${String(claims.sub)}`;
    // Hooks are written for the real server's claims, several of which lite leaves out.
    const usualClaims = { aal: "aal1", phone: "", is_anonymous: false, ...user, ...claims };
    const event = { user_id: String(claims.sub), claims: usualClaims, authentication_method: method };
    const [row] = await this.sql`select ${this.sql(this.name)}(${this.sql.json(event)}::jsonb) result`;
    const { error, claims: hooked } = row?.result ?? {};
    if (error?.message) throw new HookRefusal(Number(error.http_code), String(error.message));
    const missing = REQUIRED_CLAIMS.filter((name) => !hooked?.[name]);
    if (missing.length > 0) throw new Error(`its claims lack ${missing.join(", ")}`);
    return sign(hooked, this.plan.jwtSecret, "HS256");
  }
}

/**
 * @param {number} status
 * @param {string} code
 * @param {string} message
 */
const failure = (status, code, message) => Response.json({ code: status, error_code: code, msg: message }, { status });
