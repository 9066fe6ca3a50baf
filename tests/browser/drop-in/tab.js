// A tab on the app. Everything that its scripts could see is searched for real tokens.

import assert from "node:assert/strict";
import { mailTo, newEmail, PASSWORD } from "../support/people.js";
import { openTab } from "../support/world.js";
import { LIBRARIES } from "./app.js";

/** The JWTs in a text that Postern did not make, also inside an @supabase/ssr cookie. */
export function realJwts(text) {
  const decoded = [...text.matchAll(/base64-([\w-]+)/g)].map(([, value]) => Buffer.from(value, "base64url"));
  const jwts = [text, ...decoded].join(" ").match(/eyJ[\w-]+\.eyJ[\w-]+\.[\w-]+/g) ?? [];
  return jwts.filter((jwt) => !Buffer.from(jwt.split(".")[0], "base64url").includes(`"postern"`));
}

async function assertNoTokens(app, seen) {
  const text = (await Promise.all(seen)).join("\n");
  assert.deepEqual(realJwts(text), [], "a real JWT reached the page");
  const tokens = await app.sql`select token from auth.refresh_tokens where token <> ''`;
  assert.deepEqual(
    tokens.filter(({ token }) => text.includes(token)),
    [],
    "a refresh token reached the page",
  );
}

export async function appTab(t, app, { library = LIBRARIES.current, flow = "implicit", url = app.url } = {}) {
  const seen = [];
  // Added before the tab's own hook, which closes it.
  t.after(async () => {
    seen.push(JSON.stringify((await page.context().storageState()).origins));
    const readable = (await page.context().cookies()).filter((cookie) => !cookie.httpOnly);
    seen.push(readable.map((cookie) => cookie.value).join(" "));
    await assertNoTokens(app, seen);
  });
  const page = await openTab(t, { baseURL: url });
  page.on("framenavigated", (frame) => seen.push(frame.url()));
  page.on("response", (reply) => {
    if (!reply.url().startsWith(url) || reply.url().endsWith("/supabase.js")) return;
    const body = Promise.race([reply.text().catch(() => ""), new Promise((done) => setTimeout(done, 2000, ""))]);
    seen.push(JSON.stringify(reply.headers()), body);
  });
  page.on("websocket", (socket) => socket.on("framereceived", ({ payload }) => seen.push(String(payload))));
  await page.context().addCookies(Object.entries({ library, flow }).map(([name, value]) => ({ name, value, url })));
  await page.goto("/");

  /** Calls a method of the page's client, such as `auth.getUser`. */
  page.call = (path, ...args) =>
    page.evaluate(
      async ([names, args]) => {
        const method = names.pop();
        const { data, error } = await names.reduce((owner, name) => owner[name], window.db)[method](...args);
        return { data, error: error && { code: error.code, message: error.message, status: error.status } };
      },
      [path.split("."), args],
    );
  page.ok = async (path, ...args) => {
    const { data, error } = await page.call(path, ...args);
    assert.ok(!error, `${path}: ${JSON.stringify(error)}`);
    return data;
  };
  /** Has the app's server make these calls, in one request. */
  page.onServer = (...calls) =>
    page.evaluate(
      async (calls) => (await fetch("/server", { method: "POST", body: JSON.stringify(calls) })).json(),
      calls,
    );
  page.hears = (event) => page.waitForFunction((event) => window.events?.includes(event), event);
  return page;
}

export const tokenHash = (mail) => new URL(mail.link).searchParams.get("token_hash");

export async function signedInAppTab(t, app, options) {
  const [page, email] = [await appTab(t, app, options), newEmail()];
  await page.ok("auth.signUp", { email, password: PASSWORD });
  const { code } = await mailTo(email, "signup", app.url);
  const { user } = await page.ok("auth.verifyOtp", { email, token: code, type: "signup" });
  return { page, user, email };
}
