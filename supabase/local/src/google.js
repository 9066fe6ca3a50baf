// A stand-in for Google. Both Auth servers have Google's addresses built in. lite runs in this
// process, where they can be diverted; the real server does not, and so has no stand-in.

import { Hono } from "hono";
import { consentRoutes, userOf } from "./consent.js";

const CONSENT_URL = "https://accounts.google.com/o/oauth2/v2/auth";
const API_HOSTS = ["oauth2.googleapis.com", "www.googleapis.com"];

/** @param {string} authOrigin */
export function googleRoutes(authOrigin) {
  return new Hono()
    .route("/google/consent", consentRoutes("Google", "someone@example.com", authOrigin))
    .post("/google/token", async (c) => {
      const { code } = await c.req.parseBody();
      // With no ID token, Auth asks for the profile below.
      return c.json({ access_token: code, token_type: "Bearer", scope: "email profile" });
    })
    .get("/google/userinfo/v2/me", (c) => {
      const user = userOf(c.req.header("authorization"));
      return c.json({ ...user, id: String(user.id), verified_email: true });
    });
}

/**
 * Sends this process's calls to Google to the stand-in.
 *
 * @param {string} standInOrigin
 */
export function divertCallsToGoogle(standInOrigin) {
  const usualFetch = globalThis.fetch;
  globalThis.fetch = (target, options) => {
    const { hostname, pathname } = new URL(target instanceof Request ? target.url : target);
    return usualFetch(API_HOSTS.includes(hostname) ? `${standInOrigin}/google${pathname}` : target, options);
  };
}

/**
 * Auth's reply, leading to the stand-in if it led to Google.
 *
 * @param {Response} reply
 * @param {string} standInOrigin
 */
export function divertRedirectToGoogle(reply, standInOrigin) {
  const location = reply.headers.get("location");
  if (!location?.startsWith(`${CONSENT_URL}?`)) return reply;
  const headers = { location: `${standInOrigin}/google/consent${new URL(location).search}` };
  return new Response(null, { status: reply.status, headers });
}
