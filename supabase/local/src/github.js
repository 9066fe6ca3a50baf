// A stand-in for GitHub: its consent screen, and the three API calls that Auth makes after it.

import { Hono } from "hono";
import { consentRoutes, userOf } from "./consent.js";

/** @param {string} authOrigin */
export function githubRoutes(authOrigin) {
  return new Hono()
    .route("/login/oauth/authorize", consentRoutes("GitHub", "octocat@example.com", authOrigin))
    .post("/login/oauth/access_token", async (c) => {
      const { code } = await c.req.parseBody();
      return c.json({ access_token: code, token_type: "bearer", scope: "user:email" });
    })
    .get("/api/v3/user", (c) => {
      const user = userOf(c.req.header("authorization"));
      return c.json({ ...user, login: user.name });
    })
    .get("/api/v3/user/emails", (c) =>
      c.json([{ email: userOf(c.req.header("authorization")).email, primary: true, verified: true }]),
    );
}
