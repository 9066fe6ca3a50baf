import { standInClient } from "./consent.js";
import { methodSettings } from "./methods.js";
import { databaseUrl, httpUrl, LINK_SECONDS, LOOPBACK } from "./plan.js";
import { answersOk, Part } from "./processes.js";

/** @import { Plan } from "./plan.js" */

/**
 * Runs the real Supabase Auth server, signing with ES256 as new hosted projects do.
 *
 * @param {Plan} plan
 * @param {string} binary
 */
export async function startGotrue(plan, binary) {
  const url = httpUrl(plan.ports.auth);
  const helpers = httpUrl(plan.ports.helpers);
  /** @type {Record<string, string | number | boolean>} */
  const settings = {
    DB_DRIVER: "postgres",
    DB_MAX_POOL_SIZE: 20,
    API_HOST: LOOPBACK,
    LOG_LEVEL: "warn",
    SITE_URL: plan.siteUrl,
    URI_ALLOW_LIST: plan.redirectUrls.join(","),
    JWT_SECRET: plan.jwtSecret,
    JWT_KEYS: JSON.stringify([{ ...plan.signingKey, use: "sig", key_ops: ["sign", "verify"] }]),
    JWT_VALID_METHODS: "ES256,HS256",
    JWT_ISSUER: plan.jwtIssuer,
    JWT_EXP: plan.tokenTtl,
    JWT_AUD: "authenticated",
    JWT_DEFAULT_GROUP_NAME: "authenticated",
    SECURITY_REFRESH_TOKEN_REUSE_INTERVAL: 0,
    SECURITY_MANUAL_LINKING_ENABLED: true,
    SMTP_HOST: LOOPBACK,
    SMTP_PORT: plan.ports.smtp,
    SMTP_ADMIN_EMAIL: "auth@postern.test",
    SMTP_MAX_FREQUENCY: "1ms",
    RATE_LIMIT_EMAIL_SENT: 1_000_000,
    MAILER_AUTOCONFIRM: !plan.confirmEmail,
    MAILER_OTP_EXP: LINK_SECONDS,
    EXTERNAL_GITHUB_ENABLED: true,
    EXTERNAL_GITHUB_CLIENT_ID: standInClient.client_id,
    EXTERNAL_GITHUB_SECRET: standInClient.secret,
    EXTERNAL_GITHUB_REDIRECT_URI: `${url}/callback`,
    EXTERNAL_GITHUB_URL: helpers,
    ...methodSettings(plan),
    ...plan.authSettings,
  };
  for (const [name, { subject }] of Object.entries(plan.templates)) {
    settings[`MAILER_SUBJECTS_${name.toUpperCase()}`] = subject;
    settings[`MAILER_TEMPLATES_${name.toUpperCase()}`] = `${helpers}/templates/${name}`;
  }
  const server = new Part("auth", plan.dataDir, [binary], {
    env: {
      DATABASE_URL: databaseUrl(plan, "supabase_auth_admin"),
      API_EXTERNAL_URL: url,
      PORT: String(plan.ports.auth),
      ...Object.fromEntries(Object.entries(settings).map(([name, value]) => [`GOTRUE_${name}`, String(value)])),
    },
  });
  await server.ready(answersOk(`${url}/health`));
  return { server, url };
}
