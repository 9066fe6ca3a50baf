// An unchanged @supabase/ssr in a server behind the gateway.

import assert from "node:assert/strict";
import { after, before, describe, it } from "node:test";
import { createClient } from "@supabase/supabase-js";
import WebSocket from "ws";
import { startApp } from "./drop-in/app.js";
import { appTab, tokenHash } from "./drop-in/tab.js";
import { consent, mailTo, NEW_PASSWORD, newEmail, PASSWORD, signedInAs } from "./support/people.js";
import { needsRealAuth, startReplica } from "./support/servers.js";
import { totp } from "./support/totp.js";
import { world } from "./support/world.js";

describe("drop-in: @supabase/ssr", () => {
  let app, replica;
  before(async () => {
    app = await startApp();
    replica = await startReplica(app.stack, { routes: app.routes, settings: { "server.public_url": app.url } });
    // The server calls one replica, and the browser another.
    app.serverTarget = replica.url;
  });
  after(() => replica.stop().then(app.stop));

  const WHO = ["rpc", "whoami"];
  const ok = async (page, ...calls) => {
    const results = await page.onServer(...calls);
    assert.deepEqual(
      results.filter(({ error }) => error),
      [],
    );
    return results.map(({ data }) => data);
  };
  const readable = async (page) =>
    (await page.context().cookies()).filter(({ name }) => /^sb-.*token(\.\d)?$/.test(name));
  const sessionIn = (value) => JSON.parse(Buffer.from(value.replace("base64-", ""), "base64url"));
  const asCookie = (session) =>
    `sb-localhost-auth-token=base64-${Buffer.from(JSON.stringify(session)).toString("base64url")}; Path=/`;
  const userWith = (token, url = app.url, headers = {}) =>
    fetch(`${url}/auth/v1/user`, { headers: { authorization: `Bearer ${token}`, ...headers } }).then(
      (reply) => reply.status,
    );

  async function signedUp(t, data) {
    const [page, email] = [await appTab(t, app), newEmail()];
    await ok(page, ["auth.signUp", { email, password: PASSWORD, options: { data } }]);
    const token_hash = tokenHash(await mailTo(email, "signup", app.url));
    const [{ user }, id] = await ok(page, ["auth.verifyOtp", { type: "email", token_hash }], WHO);
    assert.equal(id, user.id);
    return { page, user, email };
  }

  it("signs up, refreshes, changes the password and signs out on the server", async (t) => {
    const { page, user, email } = await signedUp(t, { biography: "x".repeat(4000) });
    assert.equal(await signedInAs(page), email);
    const chunks = await readable(page);
    assert.ok(chunks.length > 1);
    assert.match(sessionIn(chunks.map(({ value }) => value).join("")).refresh_token, /^postern-/);

    const [got, { claims }, , id] = await ok(page, ["auth.getUser"], ["auth.getClaims"], ["auth.refreshSession"], WHO);
    assert.deepEqual([got.user.id, claims.sub, id], [user.id, user.id, user.id]);
    assert.equal((await ok(page, ["auth.updateUser", { password: NEW_PASSWORD }], WHO))[1], user.id);
    assert.deepEqual([await signedInAs(page), ...(await ok(page, WHO))], [email, user.id]);

    await ok(page, ["auth.signOut"]);
    assert.deepEqual([await readable(page), ...(await ok(page, WHO))], [[], null]);
    await ok(page, ["auth.signInWithPassword", { email, password: NEW_PASSWORD }]);
    assert.deepEqual(await ok(page, WHO), [user.id]);
  });

  it("exchanges a provider's code and a reset's, once each", async (t) => {
    const { page, user, email } = await signedUp(t);
    const landedCode = async () => {
      await page.waitForURL((url) => url.pathname === "/auth/callback");
      return new URL(page.url()).searchParams.get("code");
    };
    const redirectTo = `${app.url}/auth/callback`;
    await ok(page, ["auth.signOut"], ["auth.resetPasswordForEmail", email, { redirectTo }]);
    await page.goto((await mailTo(email, "recovery", app.url)).link);
    await page.locator("button.primary").click();
    const code = await landedCode();
    const verifiers = (await page.context().cookies()).filter(({ name }) => name.includes("verifier"));
    await ok(page, ["auth.exchangeCodeForSession", code]);
    await page.context().addCookies(verifiers);
    assert.equal((await page.onServer(["auth.exchangeCodeForSession", code]))[0].error.code, "otp_expired");
    await ok(page, ["auth.updateUser", { password: NEW_PASSWORD }]);
    assert.deepEqual(await ok(page, WHO), [user.id]);

    const [, { url }] = await ok(
      page,
      ["auth.signOut"],
      ["auth.signInWithOAuth", { provider: "github", options: { redirectTo } }],
    );
    await page.goto(url.replace(replica.url, app.url));
    await consent(page, `github-${email}`);
    const [exchanged] = await ok(page, ["auth.exchangeCodeForSession", await landedCode()]);
    assert.equal(exchanged.user.email, `github-${email}`);
  });

  it("passes MFA on the server", needsRealAuth, async (t) => {
    const { page, user } = await signedUp(t);
    const [factor] = await ok(page, ["auth.mfa.enroll", { factorType: "totp" }]);
    await ok(page, ["auth.mfa.challengeAndVerify", { factorId: factor.id, code: totp(factor.totp.secret) }]);
    const [{ claims }, id] = await ok(page, ["auth.getClaims"], WHO);
    assert.deepEqual([claims.aal, id], ["aal2", user.id]);
  });

  it("honours a ticket only from a server, and only while its session lives", async (t) => {
    const { page } = await signedUp(t);
    const [{ session }] = await ok(page, ["auth.getSession"]);
    assert.equal(await userWith(session.access_token), 200);
    for (const headers of [
      { origin: app.url, "user-agent": "Mozilla/5.0" },
      { "sec-fetch-site": "none" },
      { "x-forwarded-for": "127.0.0.1" },
    ]) {
      assert.equal(await userWith(session.access_token, app.url, headers), 403, JSON.stringify(headers));
    }
    // As SvelteKit's fetch sends them.
    assert.equal(
      await userWith(session.access_token, app.url, { origin: "http://127.0.0.1:5173", cookie: "theme=dark" }),
      200,
    );
    const noServers = await startReplica(app.stack, { settings: { "drop_in.servers": "10.0.0.1" } });
    t.after(noServers.stop);
    assert.equal(await userWith(session.access_token, noServers.url), 403);
    const traded = await fetch(`${app.url}/api/auth/refresh`, {
      method: "POST",
      headers: { authorization: `Bearer ${session.access_token}` },
    });
    assert.deepEqual([traded.status, traded.headers.getSetCookie()], [401, []]);

    // A ticket that a page was shown earns no cookies, even if the app can be made to set it.
    const thief = await appTab(t, app);
    await thief.request.post("/echo", { data: [asCookie(session)] });
    assert.equal(await signedInAs(thief), null);
    const smuggled = await fetch(`${app.url}/echo`, {
      headers: { cookie: `a=b; \xA0${asCookie(session).split(";")[0]}` },
    });
    assert.equal(await smuggled.text(), "a=b");
    await page.request.post("/api/auth/logout");
    assert.equal(await userWith(session.access_token), 403);
  });

  it("gives a renewed session's cookies only to the browser that has the old ones", async (t) => {
    const { page } = await signedUp(t);
    const [{ session }] = await ok(page, ["auth.getSession"]);
    const thief = await appTab(t, app);
    await ok(thief, ["auth.setSession", session], ["auth.updateUser", { password: NEW_PASSWORD }]);
    assert.equal(await signedInAs(thief), null);
  });

  it("does not sign the browser out over a ticket from before its new password", async (t) => {
    const { page } = await signedUp(t);
    const [{ session }] = await ok(page, ["auth.getSession"]);
    await ok(page, ["auth.updateUser", { password: NEW_PASSWORD }]);
    const reply = await fetch(`${app.url}/auth/v1/user`, {
      headers: { authorization: `Bearer ${session.access_token}` },
    });
    assert.deepEqual([reply.status, (await reply.json()).error_code], [403, "bad_jwt"]);
  });

  it("signs in and sets a password in one request", async (t) => {
    const { page, email } = await signedUp(t);
    await ok(page, ["auth.signOut"], ["auth.resetPasswordForEmail", email]);
    const token_hash = tokenHash(await mailTo(email, "recovery", app.url));
    await ok(
      page,
      ["auth.verifyOtp", { type: "recovery", token_hash }],
      ["auth.updateUser", { password: NEW_PASSWORD }],
    );
    assert.equal(await signedInAs(page), email);
  });

  it("keeps a ticket the same for a while, since some apps reload until it settles", async (t) => {
    const { page } = await signedUp(t);
    const ticket = async (method) => {
      const cookies = await (
        await page.request.fetch("/echo", { method, ...(method === "POST" && { data: [] }) })
      ).text();
      return sessionIn(/auth-token=([^;]+)/.exec(cookies)[1]).access_token;
    };
    const distinct = async (method) => new Set([await ticket(method), await ticket(method), await ticket(method)]).size;
    assert.ok((await distinct("GET")) < 3);
    // A write may set a password, which no other request's ticket must outlive.
    assert.equal(await distinct("POST"), 3);
  });

  it("shows the server no session once the page has lost its own", async (t) => {
    const { page } = await signedUp(t);
    await page.context().clearCookies({ name: /^sb-/ });
    assert.deepEqual(await ok(page, WHO), [null]);
  });

  it("answers auth-helpers in its own format, and under the app's own cookie name", async (t) => {
    const { page, email } = await signedUp(t);
    const named = await startReplica(app.stack, { routes: app.routes, settings: { "drop_in.storage_key": "shop" } });
    t.after(named.stop);
    const [{ session }] = await ok(page, ["auth.signInWithPassword", { email, password: PASSWORD }]);
    const stored = encodeURIComponent(
      JSON.stringify([session.access_token, session.refresh_token, "provider", null, null]),
    );
    await page.request.post(`${named.url}/echo`, { data: [`shop=${stored}; Path=/`] });
    const parse = (cookies) => JSON.parse(decodeURIComponent(/shop=([^;]+)/.exec(cookies)[1]));
    const [, refresh, providerToken] = parse(await page.evaluate(() => document.cookie));
    assert.deepEqual([refresh.startsWith("postern-"), providerToken], [true, null]);
    const given = parse(await (await page.request.get(`${named.url}/echo`)).text());
    assert.equal(await userWith(given.access_token), 200);
  });

  it("redeems a claim once", async (t) => {
    const { email } = await signedUp(t);
    const body = JSON.stringify({ email, password: PASSWORD });
    const reply = await fetch(`${app.url}/auth/v1/token?grant_type=password`, {
      method: "POST",
      body,
      headers: { "content-type": "application/json" },
    });
    assert.deepEqual(reply.headers.getSetCookie(), []);
    const data = JSON.stringify([asCookie(await reply.json())]);
    const tries = [app, replica, app, replica].map(({ url }) => fetch(`${url}/echo`, { method: "POST", body: data }));
    const winners = (await Promise.all(tries)).filter(({ headers }) =>
      headers.getSetCookie().some((cookie) => cookie.startsWith("access_token=")),
    );
    assert.equal(winners.length, 1);
  });

  it("drops session cookies that are not its own, in both directions", async (t) => {
    const { page, email } = await signedUp(t);
    const real = asCookie({ access_token: app.setting("secret_key") });
    const data = [real, "sb-x-auth-token.0=base64-%%%", "sb-localhost-auth-token-code-verifier=kept", "theme=dark"];
    const reply = await fetch(`${app.url}/echo`, {
      method: "POST",
      body: JSON.stringify(data),
      headers: { cookie: data.join("; ").replace("; Path=/", "") },
    });
    assert.deepEqual([reply.headers.getSetCookie(), await reply.text()], [data.slice(2), data.slice(2).join("; ")]);
    await page.evaluate(() => (document.cookie = "sb-localhost-auth-token=base64-broken; Path=/"));
    assert.equal((await ok(page, ["auth.getUser"]))[0].user.email, email);
  });

  it("passes a service-role client through from a server, and refuses it by name from anyone else", async (t) => {
    const { user } = await signedUp(t);
    const client = (url, headers) =>
      createClient(url, app.setting("secret_key"), { global: { headers }, realtime: { transport: WebSocket } });
    await app.sql`insert into public.decks (user_id, name) values (${user.id}, 'Private')`;
    const { data } = await client(app.url).from("decks").select("name").eq("user_id", user.id);
    assert.deepEqual(data, [{ name: "Private" }]);
    for (const refused of [client(app.url, { "sec-fetch-site": "same-origin" }), client(world.stack.url)]) {
      const { status, error } = await refused.from("decks").select();
      assert.deepEqual([status, /secret .* key/.test(error.error)], [403, true]);
    }
    const { error } = await client(app.url, { "sec-fetch-site": "same-origin" }).auth.admin.listUsers();
    assert.match(error.message, /secret .* key/);
    await t.test("admin routes", needsRealAuth, async () => {
      assert.equal((await client(app.url).auth.admin.getUserById(user.id)).data.user.email, user.email);
    });
  });
});
