// The Node peers. Usage: node.js KIND PORT JWKS_JSON UPSTREAM STORAGE_KEY

import replyFrom from "@fastify/reply-from";
import { createServerClient, parseCookieHeader } from "@supabase/ssr";
import Fastify from "fastify";
import { importJWK, jwtVerify } from "jose";

const [kind, port, jwksJson = "", upstream = "", storageKey] = process.argv.slice(2);
const jwks = JSON.parse(jwksJson);
const key = await importJWK(jwks.keys[0], "ES256");
const app = Fastify();

/** @param {{sub?: string, email?: unknown, exp?: number}} claims */
const session = ({ sub, email, exp }) => ({ user: { id: sub, email }, session: { expires_at: exp } });

/**
 * The cookie is the bare JWT: this peer is spared any decryption.
 *
 * @param {import("fastify").FastifyRequest} request
 */
async function verified(request) {
  const token = request.headers.cookie?.slice("token=".length) ?? "";
  const { payload } = await jwtVerify(token, key, { algorithms: ["ES256"], audience: "authenticated" });
  return { token, claims: payload };
}

if (kind === "ssr") {
  // supabase-js wants a WebSocket class on Node 20, though nothing here opens one.
  const realtime = { transport: /** @type {never} */ (class {}) };
  app.get("/session", async (request, reply) => {
    // A client per request, as its documentation requires. With the keys given, it calls nobody.
    const cookies = { getAll: () => parseCookieHeader(request.headers.cookie ?? "").map(({ name, value = "" }) => ({ name, value })), setAll() {} };
    const supabase = createServerClient(upstream, "publishable", { cookies, cookieOptions: { name: storageKey }, realtime });
    const { data } = await supabase.auth.getClaims(undefined, { jwks });
    return data ? session(data.claims) : reply.code(401).send();
  });
} else {
  await app.register(replyFrom, { base: upstream });
  app.get("/session", async (request) => session((await verified(request)).claims));
  app.get("/app/small", async (request, reply) => {
    const { token, claims } = await verified(request);
    const identity = { cookie: "", authorization: `Bearer ${token}`, "x-user-id": claims.sub };
    return reply.from(request.url, { rewriteRequestHeaders: (_, headers) => ({ ...headers, ...identity }) });
  });
}
await app.listen({ host: "127.0.0.1", port: Number(port) });
