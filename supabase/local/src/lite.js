import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { serve } from "@hono/node-server";
import { App } from "@supabase/lite";
import { createPostgresConnection } from "@supabase/lite/postgres";
import { githubClient } from "./github.js";
import { databaseUrl, httpUrl, LINK_SECONDS, LOOPBACK } from "./plan.js";

/** @import { Plan } from "./plan.js" */
/** @import { Inbox } from "./inbox.js" */

/**
 * lite reads templates from files.
 *
 * @param {Plan} plan
 */
function templateFiles(plan) {
  const folder = join(plan.dataDir, "templates");
  mkdirSync(folder, { recursive: true });
  return Object.fromEntries(
    Object.entries(plan.templates).map(([name, { subject, html }]) => {
      const path = join(folder, `${name}.html`);
      writeFileSync(path, html);
      return [name, { subject, content_path: path }];
    }),
  );
}

/**
 * @param {Plan} plan
 * @param {Inbox} inbox
 * @returns {Promise<string>} The Auth URL.
 */
export async function startLite(plan, inbox) {
  const origin = httpUrl(plan.ports.auth);
  const app = new App({
    connection: createPostgresConnection({ url: databaseUrl(plan, "postgres") }),
    api: { external_url: origin },
    auth: {
      enabled: true,
      jwt_secret: plan.jwtSecret,
      jwt_expiry: plan.tokenTtl,
      site_url: plan.siteUrl,
      additional_redirect_urls: plan.redirectUrls,
      enable_refresh_token_rotation: true,
      email: {
        enable_confirmations: plan.confirmEmail,
        otp_expiry: LINK_SECONDS,
        max_frequency: "1ms",
        template: templateFiles(plan),
      },
      external: { github: { enabled: true, ...githubClient, url: httpUrl(plan.ports.helpers) } },
    },
    options: {
      server: { admin: false },
      drivers: { email: { send: async ({ to, subject, html }) => inbox.add({ to, subject, html: html ?? "" }) } },
    },
  });
  await app.ensureSystemSchema();

  const server = serve({
    hostname: LOOPBACK,
    port: plan.ports.auth,
    // lite's own data API rewrites grants, and its system routes show secrets.
    fetch: (request) =>
      new URL(request.url).pathname.startsWith("/auth/v1/") ? app.fetch(request) : new Response(null, { status: 404 }),
    serverOptions: { keepAliveTimeout: 120_000 },
  });
  await once(server, "listening");
  return `${origin}/auth/v1`;
}
