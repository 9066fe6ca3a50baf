// An unchanged supabase.auth in the page, in drop-in mode.

import assert from "node:assert/strict";
import { after, before, describe, it } from "node:test";
import { LIBRARIES, startApp } from "./drop-in/app.js";
import { appTab, realJwts, signedInAppTab, tokenHash } from "./drop-in/tab.js";
import { button, consent, mailTo, NEW_PASSWORD, newEmail, PASSWORD, signIn } from "./support/people.js";
import { eventually, isRealAuth, needsRealAuth, startReplica } from "./support/servers.js";
import { totp } from "./support/totp.js";

describe("drop-in: supabase.auth", () => {
  let app;
  // With the real Auth server, `postern dev` would switch these on.
  const settings = { "auth.anonymous": false, "auth.phone": false, "auth.id_token": false };
  before(async () => (app = await startApp({ settings })));
  after(() => app.stop());

  async function followLink(page, email, type) {
    await page.goto((await mailTo(email, type, app.url)).link);
    await page.locator("button.primary").click();
  }
  const whoAmI = (page) => page.ok("rpc", "whoami");
  const path = (page) => new URL(page.url()).pathname;
  const asBrowser = (path, token, init) =>
    fetch(app.url + path, {
      ...init,
      headers: { "sec-fetch-site": "same-origin", apikey: "k", authorization: `Bearer ${token}` },
    });

  for (const [version, library] of Object.entries(LIBRARIES)) {
    for (const flow of ["implicit", "pkce"]) {
      it(`${version}, ${flow}: signs up, resets a password, and signs in by link and by provider`, async (t) => {
        const [page, email] = [await appTab(t, app, { library, flow }), newEmail()];
        const options = { data: { plan: "gold" }, emailRedirectTo: `${app.url}/auth/welcome?from=mail` };
        const made = await page.ok("auth.signUp", { email, password: "lower case will do", options });
        assert.deepEqual([made.session, made.user.email], [null, email]);
        await followLink(page, email, "signup");
        await page.hears("SIGNED_IN");
        assert.match(page.url(), /\/auth\/welcome\?from=mail#?$/);
        const { user } = await page.ok("auth.getUser");
        assert.deepEqual([user.user_metadata.plan, await whoAmI(page)], ["gold", user.id]);
        assert.equal((await page.ok("auth.getClaims")).claims.sub, user.id);

        await page.ok("auth.signOut");
        assert.equal(await whoAmI(page), null);
        await page.ok("auth.resetPasswordForEmail", email, { redirectTo: `${app.url}/auth/new-password` });
        await followLink(page, email, "recovery");
        // 2.57 never announces a recovery that comes as a code, whatever the server.
        await page.hears(version === "2.57" && flow === "pkce" ? "SIGNED_IN" : "PASSWORD_RECOVERY");
        assert.equal(path(page), "/auth/new-password");
        await page.ok("auth.updateUser", { password: NEW_PASSWORD });
        assert.equal(await whoAmI(page), user.id);
        await page.ok("auth.signOut");
        const wrong = await page.call("auth.signInWithPassword", { email, password: "lower case will do" });
        assert.deepEqual(wrong.error, {
          status: 400,
          code: "invalid_credentials",
          message: "Invalid login credentials",
        });
        await page.ok("auth.signInWithPassword", { email, password: NEW_PASSWORD });
        await page.ok("auth.signOut");

        const newcomer = newEmail();
        await page.ok("auth.signInWithOtp", { email: newcomer, options: { emailRedirectTo: `${app.url}/in` } });
        await followLink(page, newcomer, "");
        await page.hears("SIGNED_IN");
        assert.deepEqual([path(page), (await page.ok("auth.getUser")).user.email], ["/in", newcomer]);
        await page.ok("auth.signOut");

        const oauth = { redirectTo: `${app.url}/back`, scopes: "repo", queryParams: { login: "ann" } };
        const { url } = await page.ok("auth.signInWithOAuth", {
          provider: "github",
          options: { ...oauth, skipBrowserRedirect: true },
        });
        await page.goto(url);
        assert.match(new URL(page.url()).searchParams.get("scope"), /repo/);
        await consent(page, `github-${email}`);
        await page.hears("SIGNED_IN");
        assert.deepEqual([path(page), (await page.ok("auth.getUser")).user.email], ["/back", `github-${email}`]);
      });
    }

    it(`${version}: refreshes, sets a session, and learns of a logout elsewhere`, async (t) => {
      const { page, user, email } = await signedInAppTab(t, app, { library });
      const first = (await page.ok("auth.getSession")).session;
      await app.sql`update auth.users set raw_app_meta_data = raw_app_meta_data || '{"team": 7}' where id = ${user.id}`;
      const second = (await page.ok("auth.refreshSession")).session;
      assert.equal(second.refresh_token, first.refresh_token);
      // The light Auth server's tokens have no app_metadata.
      if (isRealAuth) assert.equal((await page.ok("auth.getClaims")).claims.app_metadata.team, 7);
      assert.equal((await page.ok("auth.setSession", first)).user.id, user.id);

      const other = await appTab(t, app, { library });
      await other.ok("auth.signInWithPassword", { email, password: PASSWORD });
      await other.ok("auth.signOut");
      assert.ok((await page.call("rpc", "whoami")).error);
      await page.call("auth.getUser");
      await page.hears("SIGNED_OUT");
    });

    it(`${version}: enrols an authenticator, and needs its code for data`, needsRealAuth, async (t) => {
      const { page, user, email } = await signedInAppTab(t, app, { library });
      const factor = await page.ok("auth.mfa.enroll", { factorType: "totp", friendlyName: "Phone" });
      const verify = (ahead) =>
        page.call("auth.mfa.challengeAndVerify", { factorId: factor.id, code: totp(factor.totp.secret, ahead) });
      assert.equal((await verify(3600)).error.code, "mfa_verification_failed");
      assert.equal((await verify(0)).error, null);
      await page.ok("auth.signOut");
      await page.ok("auth.signInWithPassword", { email, password: PASSWORD });
      const { currentLevel, nextLevel } = await page.ok("auth.mfa.getAuthenticatorAssuranceLevel");
      assert.deepEqual([currentLevel, nextLevel], ["aal1", "aal2"]);
      assert.equal((await page.call("rpc", "whoami")).error.code, "mfa_required");
      for (const change of [{ password: NEW_PASSWORD }, { data: { a: 1 } }]) {
        assert.equal((await page.call("auth.updateUser", change)).error.code, "insufficient_aal");
      }
      assert.equal((await verify(30)).error, null);
      assert.equal(await whoAmI(page), user.id);
      await page.ok("auth.mfa.unenroll", { factorId: factor.id });
      assert.deepEqual((await page.ok("auth.mfa.listFactors")).all, []);
    });
  }

  it("links and unlinks a provider", needsRealAuth, async (t) => {
    const { page, email } = await signedInAppTab(t, app);
    const { url } = await page.ok("auth.linkIdentity", { provider: "github", options: { skipBrowserRedirect: true } });
    await page.goto(url);
    await consent(page, `linked-${email}`);
    await page.hears("SIGNED_IN");
    const providers = async () => (await page.ok("auth.getUserIdentities")).identities;
    await page.ok(
      "auth.unlinkIdentity",
      (await providers()).find(({ provider }) => provider === "github"),
    );
    assert.deepEqual(
      (await providers()).map(({ provider }) => provider),
      ["email"],
    );
  });

  it("takes an app's own token_hash link, and a resent one", async (t) => {
    const [page, email] = [await appTab(t, app), newEmail()];
    await page.ok("auth.signUp", { email, password: PASSWORD });
    const first = await mailTo(email, "signup", app.url);
    await page.ok("auth.resend", { type: "signup", email });
    const second = await eventually("another mail", async () => {
      const mail = await mailTo(email, "signup", app.url);
      return mail.link !== first.link && mail;
    });
    assert.equal(
      (await page.call("auth.verifyOtp", { type: "email", token_hash: tokenHash(first) })).error.code,
      "otp_expired",
    );
    assert.equal((await page.ok("auth.verifyOtp", { type: "email", token_hash: tokenHash(second) })).user.email, email);
  });

  it("asks an old session for more proof before a new password", async (t) => {
    const { page, user } = await signedInAppTab(t, app);
    await app.sql`update postern.sessions set created_at = now() - interval '2 days' where user_id = ${user.id}`;
    await page.ok("auth.updateUser", { data: { colour: "red" } });
    const change = (more) => page.call("auth.updateUser", { password: NEW_PASSWORD, ...more });
    assert.equal((await change()).error.code, "reauthentication_needed");
    assert.equal((await page.call("auth.updateUser", { email: newEmail() })).error.code, "reauthentication_needed");
    assert.equal((await change({ nonce: "123456" })).error.code, "reauthentication_not_valid");
    assert.equal((await change({ current_password: "Wrong-one-1" })).error.code, "invalid_credentials");
    assert.equal((await change({ current_password: PASSWORD })).error, null);
  });

  it("takes the code from reauthenticate as proof", needsRealAuth, async (t) => {
    const { page, user, email } = await signedInAppTab(t, app);
    await app.sql`update postern.sessions set created_at = now() - interval '2 days' where user_id = ${user.id}`;
    await page.ok("auth.updateUser", { data: {} });
    await page.ok("auth.reauthenticate");
    const nonce = await eventually("the code", async () => {
      const mails = await (await fetch(`${app.url}/dev/mail`, { headers: { accept: "application/json" } })).json();
      return /\b\d{6}\b/.exec(mails.findLast(({ to, html }) => to === email && !html.includes("href"))?.html)?.[0];
    });
    await page.ok("auth.updateUser", { password: NEW_PASSWORD, nonce });
    assert.ok((await page.call("auth.updateUser", { password: PASSWORD, nonce })).error);
  });

  it("answers getUser from memory, and follows changes on every replica", async (t) => {
    const { page, user } = await signedInAppTab(t, app);
    const replica = await startReplica(app.stack, { routes: app.routes, settings: { "session.recheck_seconds": 4 } });
    t.after(replica.stop);
    const { session } = await page.ok("auth.getSession");
    const there = async () => {
      const headers = { authorization: `Bearer ${session.access_token}` };
      return (await (await page.request.get(`${replica.url}/auth/v1/user`, { headers })).json()).user_metadata.colour;
    };
    assert.equal(await there(), undefined);
    await page.ok("auth.updateUser", { data: { colour: "red" } });
    assert.equal((await page.ok("auth.getUser")).user.user_metadata.colour, "red");
    await eventually("the other replica", async () => (await there()) === "red", 2);
    await app.sql`update auth.users set raw_user_meta_data = '{"colour": "blue"}' where id = ${user.id}`;
    assert.equal((await page.ok("auth.getUser")).user.user_metadata.colour, "red");
    await eventually("the recheck", async () => (await there()) === "blue", 8);
  });

  it("gives the client a session that began on Postern's own pages", async (t) => {
    const { page, user, email } = await signedInAppTab(t, app);
    await page.ok("auth.signOut");
    await page.goto("/postern/login?next=/auth/mine");
    await signIn(page, email);
    await page.hears("INITIAL_SESSION");
    assert.deepEqual([path(page), await whoAmI(page)], ["/auth/mine", user.id]);
    await page.goto("/postern/account");
    await button(page, "Save profile").click();
    await page.getByText("Your profile has been saved.").waitFor();
    assert.doesNotMatch(await page.content(), /"\/auth\//);
  });

  it("makes what a script can read worthless without its cookie", async (t) => {
    const [{ page, user }, other] = [await signedInAppTab(t, app), await signedInAppTab(t, app)];
    const { access_token: token, refresh_token } = (await page.ok("auth.getSession")).session;
    const refresh = { method: "POST", body: JSON.stringify({ refresh_token }) };
    for (const [path, init, status] of [
      ["/auth/v1/user", {}, 403],
      ["/rest/v1/decks", {}, 401],
      ["/api/user/profile", {}, 401],
      ["/auth/v1/logout", { method: "POST" }, 403],
    ]) {
      assert.equal((await asBrowser(path, token, init)).status, status, path);
      const asServer = await fetch(app.url + path, { ...init, headers: { authorization: `Bearer ${token}` } });
      assert.equal(asServer.status, status, path);
    }
    const typed = { "content-type": "application/json" };
    assert.equal(
      (await fetch(`${app.url}/auth/v1/token?grant_type=refresh_token`, { ...refresh, headers: typed })).status,
      403,
    );
    assert.equal(
      (await fetch(`${app.setting("rest_url")}/decks`, { headers: { authorization: `Bearer ${token}` } })).status,
      401,
    );
    assert.equal((await other.page.call("auth.getUser", token)).error.code, "bad_jwt");

    const [header, payload, mac] = token.split(".");
    const forged = { ...JSON.parse(Buffer.from(payload, "base64url")), role: "admin" };
    const edited = [header, Buffer.from(JSON.stringify(forged)).toString("base64url"), mac].join(".");
    for (const bad of [edited, `${header}.e30.`, "any-key"])
      assert.equal((await page.call("auth.getUser", bad)).error.code, "bad_jwt");
    assert.equal(await whoAmI(page), user.id);

    await page.evaluate(() => localStorage.clear());
    await page.reload();
    assert.equal(await whoAmI(page), null);
  });

  it("says what it does not serve, and leaves the rest of /auth to the app", async (t) => {
    const page = await appTab(t, app);
    for (const [method, argument, words] of [
      ["signInAnonymously", {}, /switched off/],
      ["signInWithOtp", { phone: "+15550100" }, /switched off/],
      ["signInWithIdToken", { provider: "google", token: "x" }, /switched off/],
      ["admin.listUsers", {}, /admin\/users/],
    ]) {
      const { error } = await page.call(`auth.${method}`, argument);
      assert.deepEqual([error.status, words.test(error.message)], [400, true], error.message);
    }
    await page.goto("/auth/login");
    assert.equal(await page.title(), "App");
  });

  it("would notice a real token", () => {
    const key = app.setting("secret_key");
    assert.deepEqual(realJwts(`a=base64-${Buffer.from(`{"access_token":"${key}"}`).toString("base64url")}`), [key]);
  });
});
