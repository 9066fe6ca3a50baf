// The real Auth server's settings for passkeys, phones, anonymous users and SAML.

import { generateKeyPairSync, randomBytes } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { httpUrl } from "./plan.js";

/** @import { Plan } from "./plan.js" */
/** @import { Inbox } from "./inbox.js" */

/** Any website can post to this machine, and must not be able to guess this. */
const TEXTS_PATH = `/texts/${randomBytes(16).toString("hex")}`;

/**
 * Auth's hook for sending texts, which puts them in the inbox.
 *
 * @param {Inbox} inbox
 */
export const textRoutes = (inbox) =>
  new Hono().post(TEXTS_PATH, async (c) => {
    const { sms } = await c.req.json();
    const [code, number] = [sms.otp, sms.phone].map((digits) => String(digits).replace(/\D/g, ""));
    const subject = `Your code is ${code}`;
    inbox.add({ to: `+${number}`, subject, html: `<title>Text message</title><p>${subject}</p>` });
    return c.json({});
  });

/**
 * It is kept, since a registered identity provider knows Auth by it.
 *
 * @param {Plan} plan
 */
function samlKey(plan) {
  const path = join(plan.dataDir, "saml.key");
  const kept = existsSync(path) ? readFileSync(path, "utf8") : "";
  if (kept) return kept;
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const key = privateKey.export({ type: "pkcs1", format: "der" }).toString("base64");
  writeFileSync(path, key, { mode: 0o600 });
  return key;
}

/**
 * Everything is on. `config.toml` can turn each off.
 *
 * @param {Plan} plan
 */
export function methodSettings(plan) {
  const { hostname } = new URL(plan.siteUrl);
  const origins = plan.allowedOrigins.filter((origin) => URL.canParse(origin) && new URL(origin).hostname === hostname);
  return {
    PASSKEY_ENABLED: true,
    WEBAUTHN_RP_ID: hostname,
    WEBAUTHN_RP_DISPLAY_NAME: plan.appName || hostname,
    WEBAUTHN_RP_ORIGINS: [plan.siteUrl, ...origins].join(","),
    MFA_WEB_AUTHN_ENROLL_ENABLED: true,
    MFA_WEB_AUTHN_VERIFY_ENABLED: true,
    EXTERNAL_ANONYMOUS_USERS_ENABLED: true,
    RATE_LIMIT_ANONYMOUS_USERS: 1_000_000,
    EXTERNAL_PHONE_ENABLED: true,
    SMS_MAX_FREQUENCY: "1ms",
    SMS_OTP_EXP: 600,
    RATE_LIMIT_SMS_SENT: 1_000_000,
    MFA_PHONE_ENROLL_ENABLED: true,
    MFA_PHONE_VERIFY_ENABLED: true,
    MFA_PHONE_MAX_FREQUENCY: "1ms",
    HOOK_SEND_SMS_ENABLED: true,
    HOOK_SEND_SMS_URI: httpUrl(plan.ports.helpers) + TEXTS_PATH,
    HOOK_SEND_SMS_SECRETS: `v1,whsec_${randomBytes(32).toString("base64")}`,
    SAML_ENABLED: true,
    SAML_PRIVATE_KEY: samlKey(plan),
  };
}
