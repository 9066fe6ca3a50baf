// A stand-in for GitHub's consent screen and the three API calls that Auth makes after it.
// Whoever types an address is that GitHub user, so codes and tokens are just the address.

import { createHash } from "node:crypto";
import { Hono } from "hono";
import { html } from "hono/html";

export const githubClient = { client_id: "postern-dev", secret: "postern-dev" };

/** @param {string | undefined} authorization */
const emailOf = (authorization = "") => Buffer.from(authorization.split(" ")[1] ?? "", "base64url").toString();

const consentPage = html`<!doctype html>
  <html lang="en">
    <meta charset="utf-8" />
    <meta name="viewport" content="width=device-width, initial-scale=1" />
    <title>GitHub stand-in</title>
    <style>
      main { font: 16px/1.5 system-ui, sans-serif; max-width: 22rem; margin: 15vh auto; padding: 0 1rem; }
      input, button { box-sizing: border-box; width: 100%; min-height: 44px; margin: 0.25rem 0; font: inherit; }
    </style>
    <main>
      <h1>GitHub stand-in</h1>
      <p>This page is part of <code>postern dev</code>. Sign in as any address.</p>
      <form method="post">
        <label>E-mail <input name="email" type="email" value="octocat@example.com" required /></label>
        <button name="decision" value="allow">Authorize</button>
        <button name="decision" value="deny" formnovalidate>Cancel</button>
      </form>
    </main>
  </html>`;

/** @param {string} authOrigin The only origin that the screen sends people back to. */
export function githubRoutes(authOrigin) {
  return new Hono()
    .get("/login/oauth/authorize", (c) => c.html(consentPage))
    .post("/login/oauth/authorize", async (c) => {
      const { redirect_uri: redirectUri = "", state = "" } = c.req.query();
      if (!redirectUri.startsWith(`${authOrigin}/`)) return c.text("Unknown redirect_uri", 400);
      const { email = "octocat@example.com", decision } = await c.req.parseBody();
      const back = new URL(redirectUri);
      back.searchParams.set("state", state);
      if (decision === "deny") back.searchParams.set("error", "access_denied");
      else back.searchParams.set("code", Buffer.from(String(email)).toString("base64url"));
      return c.redirect(back, 303);
    })
    .post("/login/oauth/access_token", async (c) => {
      const { code } = await c.req.parseBody();
      return c.json({ access_token: code, token_type: "bearer", scope: "user:email" });
    })
    .get("/api/v3/user", (c) => {
      const email = emailOf(c.req.header("authorization"));
      const login = email.split("@")[0];
      return c.json({ id: createHash("sha256").update(email).digest().readUIntBE(0, 6), login, name: login, email });
    })
    .get("/api/v3/user/emails", (c) =>
      c.json([{ email: emailOf(c.req.header("authorization")), primary: true, verified: true }]),
    );
}
