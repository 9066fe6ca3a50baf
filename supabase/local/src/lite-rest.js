// lite's data API, for machines that have no PostgREST.

import { App } from "@supabase/lite";
import { createPostgresConnection } from "@supabase/lite/postgres";
import postgres from "postgres";
import { listen } from "./http.js";
import { databaseUrl } from "./plan.js";
import { claimsOf } from "./tokens.js";

/** @import { ApiKeyResolver } from "@supabase/lite" */
/** @import { Plan } from "./plan.js" */
/** @import { Claims } from "./tokens.js" */

export const DIFFERENCES =
  "Grants and RLS hold, but pgrst.* settings (so Postern's guard) are not applied, only functions see " +
  "request.headers, vectors cannot be function arguments, and some error codes differ.";

/**
 * @param {number} type
 * @param {(text: string) => unknown} parse
 */
const readAs = (type, parse) => ({ to: type, from: [type], serialize: String, parse });

/** As PostgREST writes them. lite would give Postgres's own text. */
const JSON_FORMS = {
  numeric: readAs(1700, (text) => (Number.isFinite(Number(text)) ? Number(text) : text)),
  timestamp: readAs(1114, (text) => text.replace(" ", "T")),
  timestamptz: readAs(1184, (text) => text.replace(" ", "T").replace(/[+-]\d\d$/, "$&:00")),
};

/**
 * Requests run as PostgREST's role, which can do nothing but become one of the API roles.
 *
 * @param {Plan} plan
 */
function connectForRequests(plan) {
  const searchPath = [...plan.schemas.slice(0, 1), ...plan.extraSearchPath].map((name) => `"${name}"`).join(",");
  const connection = createPostgresConnection({
    url: databaseUrl(plan, "authenticator"),
    postgresOptions: { types: JSON_FORMS, connection: { search_path: searchPath } },
  });
  // Otherwise lite's first request tries to grant every table to the API roles.
  return Object.assign(connection, { rlsState: "active" });
}

/**
 * Reads the schema as the owner, who sees all of it, and again after each change.
 *
 * @param {Plan} plan
 */
async function followSchema(plan) {
  const owner = createPostgresConnection({ url: databaseUrl(plan, "postgres"), postgresOptions: { max: 1 } });
  /** @type {ReturnType<typeof owner.introspect> | undefined} */
  let schema;
  const forget = () => void (schema = undefined);
  await postgres(databaseUrl(plan, "authenticator")).listen("pgrst", forget, forget);
  return () => (schema ??= owner.introspect());
}

/** @param {Plan} plan */
export async function startLiteRest(plan) {
  // lite verifies only HS256, and the real Auth server signs with ES256. So tokens are verified here,
  // and lite gets their claims as those of an API key.
  /** @type {WeakMap<Request, Claims>} */
  const verified = new WeakMap();
  /** @type {ApiKeyResolver} */
  const resolver = async (_key, c) => ({ type: "publishable", claims: { role: "anon", ...verified.get(c.req.raw) } });
  const app = new App({
    connection: Object.assign(connectForRequests(plan), { introspect: await followSchema(plan) }),
    api: { schemas: plan.schemas, max_rows: plan.maxRows ?? 0 },
    auth: { enabled: false },
    options: { server: { admin: false, apiKeys: { resolver } } },
  });

  await listen(plan.ports.rest, async (request) => {
    const claims = await claimsOf(plan, request);
    if (!claims) {
      const refusal = { code: "PGRST301", message: "The JWT is invalid or has expired", details: null, hint: null };
      return Response.json(refusal, { status: 401 });
    }
    const headers = new Headers(request.headers);
    headers.delete("authorization");
    headers.set("apikey", "verified");
    // The prefix also keeps lite's other routes out of reach.
    const { origin, pathname, search } = new URL(request.url);
    const body = request.body && (await request.arrayBuffer());
    const forLite = new Request(`${origin}/rest/v1${pathname}${search}`, { method: request.method, headers, body });
    verified.set(forLite, claims);
    return app.fetch(forLite);
  });
}
