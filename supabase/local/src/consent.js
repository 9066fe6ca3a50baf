// The consent screen of a provider's stand-in. Whoever types an address is that provider's user, so
// codes and tokens are just the address.

import { createHash } from "node:crypto";
import { Hono } from "hono";
import { html } from "hono/html";

export const standInClient = { client_id: "postern-dev", secret: "postern-dev" };

/** @param {string | null} [authorization] A header with the access token that a stand-in gave. */
export function userOf(authorization) {
  const email = Buffer.from(authorization?.split(" ")[1] ?? "", "base64url").toString();
  return { id: createHash("sha256").update(email).digest().readUIntBE(0, 6), name: email.split("@")[0], email };
}

/**
 * @param {string} provider
 * @param {string} suggestedEmail
 */
const consentPage = (provider, suggestedEmail) => html`<!doctype html>
  <html lang="en">
    <meta charset="utf-8" />
    <meta name="viewport" content="width=device-width, initial-scale=1" />
    <title>${provider} stand-in</title>
    <style>
      main { font: 16px/1.5 system-ui, sans-serif; max-width: 22rem; margin: 15vh auto; padding: 0 1rem; }
      input, button { box-sizing: border-box; width: 100%; min-height: 44px; margin: 0.25rem 0; font: inherit; }
    </style>
    <main>
      <h1>${provider} stand-in</h1>
      <p>This page is part of <code>postern dev</code>. Sign in as any address.</p>
      <form method="post">
        <label>E-mail <input name="email" type="email" value="${suggestedEmail}" required /></label>
        <button name="decision" value="allow">Authorize</button>
        <button name="decision" value="deny" formnovalidate>Cancel</button>
      </form>
    </main>
  </html>`;

/**
 * @param {string} provider
 * @param {string} suggestedEmail
 * @param {string} authOrigin The only origin that the screen sends people back to.
 */
export function consentRoutes(provider, suggestedEmail, authOrigin) {
  return new Hono()
    .get("/", (c) => c.html(consentPage(provider, suggestedEmail)))
    .post("/", async (c) => {
      const { redirect_uri: redirectUri = "", state = "" } = c.req.query();
      if (!redirectUri.startsWith(`${authOrigin}/`)) return c.text("Unknown redirect_uri", 400);
      const { email = suggestedEmail, decision } = await c.req.parseBody();
      const back = new URL(redirectUri);
      back.searchParams.set("state", state);
      if (decision === "deny") back.searchParams.set("error", "access_denied");
      else back.searchParams.set("code", Buffer.from(String(email)).toString("base64url"));
      return c.redirect(back, 303);
    });
}
