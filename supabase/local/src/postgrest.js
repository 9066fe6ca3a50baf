import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { databaseUrl, httpUrl, LOOPBACK } from "./plan.js";
import { answersOk, Part } from "./processes.js";

/** @import { Plan } from "./plan.js" */

function binary() {
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, "postgrest"))
    .find((path) => existsSync(path));
  if (onPath) return onPath;
  const platform = `${process.platform}-${process.arch}`;
  try {
    return createRequire(import.meta.url).resolve(`postgrest-dist-${platform}/postgrest`);
  } catch {
    throw new Error(`No PostgREST is packaged for ${platform}. Put one on PATH (macOS: brew install postgrest).`);
  }
}

/** @param {Plan} plan */
export async function startPostgrest(plan) {
  const { kty, crv, kid, x, y, alg } = plan.signingKey;
  const shared = { kty: "oct", k: Buffer.from(plan.jwtSecret).toString("base64url") };
  const server = new Part("postgrest", plan.dataDir, [binary()], {
    env: {
      PGRST_DB_URI: databaseUrl(plan, "authenticator"),
      PGRST_DB_SCHEMAS: plan.schemas.join(","),
      PGRST_DB_EXTRA_SEARCH_PATH: "public,extensions",
      PGRST_DB_ANON_ROLE: "anon",
      PGRST_JWT_SECRET: JSON.stringify({ keys: [{ kty, crv, kid, x, y, alg }, shared] }),
      PGRST_SERVER_HOST: LOOPBACK,
      PGRST_SERVER_PORT: String(plan.ports.rest),
    },
  });
  await server.ready(answersOk(httpUrl(plan.ports.rest)));
  return server;
}
