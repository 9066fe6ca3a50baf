// Storage for `postern dev`: rows in the `storage` tables, under their policies, and files in the
// data folder. lite's Storage is not used, since it rewrites grants and verifies only HS256.

import { Hono } from "hono";
import postgres from "postgres";
import { listen } from "./http.js";
import { databaseUrl } from "./plan.js";
import { Caller } from "./storage-caller.js";
import { Files } from "./storage-files.js";
import { asRefusal, denied, Refusal } from "./storage-refusals.js";
import { storageRoutes } from "./storage-routes.js";
import { seedBuckets } from "./storage-seed.js";
import { Signatures } from "./storage-signatures.js";
import { claimsOf } from "./tokens.js";

/** @import { Context } from "hono" */
/** @import { Plan, StoragePlan } from "./plan.js" */

const NOT_HERE = {
  "/render/*": "image transformations",
  "/upload/resumable/*": "resumable uploads",
  "/object/list-v2/*": "listV2",
  "/s3/*": "S3 protocol",
};
const REMEDY = "Run `supabase start`, and then `postern dev --attach`.";

/** Sizes are `bigint` columns, which clients expect as numbers. */
const BIGINT_AS_NUMBER = { to: 20, from: [20], serialize: String, parse: Number };

/**
 * What policies can read about a request, besides its claims.
 *
 * @param {Context} c
 * @param {string} operation
 */
const requestSettings = (c, operation) => ({
  "storage.operation": `storage.${operation}`,
  "request.method": c.req.method,
  "request.path": c.req.path,
  "request.headers": JSON.stringify(c.req.header()),
});

/**
 * @param {Plan} plan
 * @param {StoragePlan} storage
 */
export async function startStorage(plan, storage) {
  const options = { max: 10, idle_timeout: 20, types: { bigint: BIGINT_AS_NUMBER }, onnotice() {} };
  // Unprepared, because a migration may change these tables while the connections live.
  const sql = postgres(databaseUrl(plan, "authenticator"), { ...options, prepare: false });
  const files = new Files(plan.dataDir);
  await seedBuckets(new Caller(sql, { role: "service_role" }), files, storage);

  const app = new Hono({ strict: false })
    .onError((error) => asRefusal(error).response())
    .notFound(() => new Refusal(404, "NotFound", "The Storage of `postern dev` has no such route").response());
  for (const [path, feature] of Object.entries(NOT_HERE)) {
    const message = `The Storage of \`postern dev\` has no ${feature}. ${REMEDY}`;
    app.all(path, () => new Refusal(501, "NotSupported", message).response());
  }
  const routes = storageRoutes(files, storage.mostBytes, new Signatures(plan.jwtSecret));
  for (const [method, path, operation, handler] of routes) {
    app.on(method, path, async (c) => {
      const claims = await claimsOf(plan, c.req.raw);
      if (!claims) throw denied("The JWT is invalid or has expired");
      const result = await handler(c, new Caller(sql, claims, requestSettings(c, operation)));
      return result instanceof Response ? result : Response.json(result);
    });
  }
  await listen(plan.ports.storage, app.fetch);
}
