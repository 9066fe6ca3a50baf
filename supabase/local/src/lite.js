import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { App } from "@supabase/lite";
import { createPostgresConnection } from "@supabase/lite/postgres";
import { standInClient } from "./consent.js";
import { divertCallsToGoogle, divertRedirectToGoogle } from "./google.js";
import { listen } from "./http.js";
import { mailFinisher, withSignupData } from "./mail-hints.js";
import { databaseUrl, httpUrl, LINK_SECONDS } from "./plan.js";
import { TokenHook } from "./token-hook.js";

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
  // lite refuses to start with a template for that mail, and sends its own.
  const known = Object.entries(plan.templates).filter(([name]) => name !== "reauthentication");
  return Object.fromEntries(
    known.map(([name, { subject, html }]) => {
      const path = join(folder, `${name}.html`);
      writeFileSync(path, html);
      return [name, { subject, content_path: path }];
    }),
  );
}

/**
 * `[auth]`, in the shape of config.toml.
 *
 * @param {Plan} plan
 */
function authConfig(plan) {
  /** @type {Record<string, any>} */
  const config = {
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
    external: {
      github: { enabled: true, ...standInClient, url: httpUrl(plan.ports.helpers) },
      google: { enabled: plan.offersGoogle, ...standInClient },
    },
  };
  for (const [path, value] of Object.entries(plan.authSettings)) {
    const [first = "", second] = path.split(".");
    config[first] = second ? { ...config[first], [second]: value } : value;
  }
  return config;
}

/**
 * @param {Plan} plan
 * @param {Inbox} inbox
 * @returns {Promise<string>} The Auth URL.
 */
export async function startLite(plan, inbox) {
  const [origin, standIns] = [httpUrl(plan.ports.auth), httpUrl(plan.ports.helpers)];
  const finish = mailFinisher(plan);
  const app = new App({
    connection: createPostgresConnection({ url: databaseUrl(plan, "postgres") }),
    api: { external_url: origin },
    auth: authConfig(plan),
    options: {
      server: { admin: false },
      drivers: { email: { send: async (mail) => inbox.add(await finish(mail)) } },
    },
  });
  await app.ensureSystemSchema();
  const hook = plan.tokenHook ? await TokenHook.prepare(plan, plan.tokenHook) : null;
  divertCallsToGoogle(standIns);

  await listen(plan.ports.auth, async (request) => {
    // lite's own data API rewrites grants, and its system routes show secrets.
    if (!new URL(request.url).pathname.startsWith("/auth/v1/")) return new Response(null, { status: 404 });
    const reply = divertRedirectToGoogle(await withSignupData(request, () => app.fetch(request)), standIns);
    return hook ? hook.applyTo(request, reply) : reply;
  });
  return `${origin}/auth/v1`;
}
