// Passkeys, SAML, ID tokens, phones and anonymous users, against the real Auth server.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { after, before, describe, it } from "node:test";
import { startApp } from "./drop-in/app.js";
import { appTab, signedInAppTab } from "./drop-in/tab.js";
import { startIssuer } from "./support/identity-providers.js";
import { consent, mailTo, newEmail, PASSWORD, session, signedInAs, unique } from "./support/people.js";
import { needsRealAuth, startReplica, temporaryFolder, withAuthSettings } from "./support/servers.js";
import { newPhone, plugInKey, startCompany, textedCode, wrongCode } from "./support/ways-in.js";

const COMPANY = "company.test";

const authSettings = (issuer) => ({
  EXTERNAL_KEYCLOAK_ENABLED: true,
  EXTERNAL_KEYCLOAK_URL: issuer.url,
  EXTERNAL_KEYCLOAK_CLIENT_ID: issuer.clientId,
});

const sha256 = (text) => createHash("sha256").update(text).digest("hex");

/** Calls the JSON API from the page, so with the browser's own cookies and headers. */
const api = (page, method, path, data) =>
  page.evaluate(
    async ([path, init]) => {
      const reply = await fetch(path, init);
      return { status: reply.status, body: await reply.json() };
    },
    [path, { method, headers: { "content-type": "application/json" }, body: JSON.stringify(data) }],
  );

async function ok(page, method, path, data) {
  const { status, body } = await api(page, method, path, data);
  assert.equal(status, 200, `${method} ${path}: ${JSON.stringify(body)}`);
  return body;
}

const post = (page, path, data = {}) => ok(page, "POST", path, data);

async function refusal(page, path, data = {}) {
  const { status, body } = await api(page, "POST", path, data);
  return [status, body.code];
}

/** Whom the database takes the tab's cookie for. */
const whoAmI = (page) => post(page, "/rest/v1/rpc/whoami");

/** Has the key answer a challenge. `action` is `create` or `get`. */
async function answer(page, action, { challenge_id, options }) {
  const credential = await page.evaluate(
    async ([action, options]) => {
      const parse = action === "create" ? "parseCreationOptionsFromJSON" : "parseRequestOptionsFromJSON";
      return (await navigator.credentials[action]({ publicKey: PublicKeyCredential[parse](options) })).toJSON();
    },
    [action, options],
  );
  return { challenge_id, credential };
}

describe("other ways to sign in", needsRealAuth, () => {
  let app, issuer, saml, folder;

  before(async () => {
    [folder, issuer] = [temporaryFolder(), await startIssuer()];
    app = await startApp({ args: withAuthSettings(folder, authSettings(issuer)) });
    saml = await startCompany(app.stack, COMPANY);
  });

  after(async () => {
    await Promise.all([app, issuer, saml].map((part) => part?.stop()));
    fs.rmSync(folder, { recursive: true, force: true });
  });

  async function signInAtCompany(page, url) {
    const [email, back] = [`${unique("staff")}@${COMPANY}`, new URL("/back", page.url()).href];
    await page.goto(url);
    await consent(page, email, "Continue");
    await page.waitForURL((at) => at.origin + at.pathname === back);
    return email;
  }

  describe("by the JSON API", () => {
    async function userWithKey(t) {
      const [page, email] = [await appTab(t, app), newEmail()];
      await plugInKey(page);
      await post(page, "/api/auth/register", { email, password: PASSWORD });
      const { code } = await mailTo(email, "signup", app.url);
      return { page, user: (await post(page, "/api/auth/confirm", { email, code, type: "signup" })).user };
    }

    async function idToken(page, email) {
      const { nonce, hashed_nonce } = await post(page, "/api/auth/id-token/nonce");
      return { provider: "keycloak", id_token: await issuer.sign(email, hashed_nonce), nonce };
    }

    it("adds, renames, signs in with and removes a passkey", async (t) => {
      const { page, user } = await userWithKey(t);
      const listed = async () => (await ok(page, "GET", "/api/user/passkeys")).map(({ id, name }) => [id, name]);
      const signed = async () => answer(page, "get", await post(page, "/api/auth/passkey/options"));

      const made = await answer(page, "create", await post(page, "/api/user/passkeys/options"));
      const { id } = await post(page, "/api/user/passkeys", { ...made, name: "Laptop" });
      assert.deepEqual(await listed(), [[id, "Laptop"]]);
      await ok(page, "PATCH", `/api/user/passkeys/${id}`, { name: "Desk" });
      assert.deepEqual(await listed(), [[id, "Desk"]]);

      await post(page, "/api/auth/logout");
      assert.equal(await signedInAs(page), null);
      const first = await signed();
      await post(page, "/api/auth/passkey", first);
      assert.equal(await whoAmI(page), user.id);

      const other = await appTab(t, app);
      assert.deepEqual(await refusal(other, "/api/auth/passkey", first), [400, "invalid_passkey"]);
      assert.equal(await signedInAs(other), null);

      await ok(page, "DELETE", `/api/user/passkeys/${id}`);
      assert.deepEqual(await listed(), []);
      await post(page, "/api/auth/logout");
      // The key still holds the credential, so it is the server that refuses.
      assert.deepEqual(await refusal(page, "/api/auth/passkey", await signed()), [400, "invalid_passkey"]);
      assert.equal(await signedInAs(page), null);
    });

    it("holds a password sign-in until a passkey answers as the second factor", async (t) => {
      const { page, user } = await userWithKey(t);
      const { id: factor_id } = await post(page, "/api/user/mfa/passkey", { name: "Key" });
      async function verify(action) {
        const challenge = await post(page, "/api/user/mfa/challenge", { factor_id });
        await post(page, "/api/user/mfa/verify", { factor_id, ...(await answer(page, action, challenge)) });
      }
      await verify("create");
      await post(page, "/api/auth/logout");

      const waiting = await post(page, "/api/auth/login", { email: user.email, password: PASSWORD });
      assert.deepEqual([waiting.user, waiting.session.state], [null, "awaiting_mfa"]);
      assert.equal((await api(page, "POST", "/rest/v1/rpc/whoami", {})).body.code, "mfa_required");
      const choices = await ok(page, "GET", "/api/user/mfa/choices");
      assert.deepEqual(
        choices.map(({ id, type, name }) => [id, type, name]),
        [[factor_id, "passkey", "Key"]],
      );
      await verify("get");
      assert.deepEqual([(await session(page)).session.state, await whoAmI(page)], ["full", user.id]);
    });

    it("signs in by SAML, for a known domain only, and gives that user no other way in", async (t) => {
      const page = await appTab(t, app);
      const unknown = await api(page, "POST", "/api/auth/sso", { email: "ann@unknown.test" });
      assert.deepEqual([unknown.status, Object.keys(unknown.body.fields)], [400, ["email"]]);
      const { url } = await post(page, "/api/auth/sso", { email: `ann@${COMPANY}`, next: "/back" });
      const email = await signInAtCompany(page, url);
      const { user } = await session(page);
      assert.deepEqual([user.email, await whoAmI(page)], [email, user.id]);
      assert.deepEqual(await refusal(page, "/api/user/passkeys/options"), [403, "forbidden"]);
      assert.deepEqual(await refusal(page, "/api/user/identities", { provider: "github" }), [403, "forbidden"]);
    });

    // Drop-in mode has a lax cookie. The default one must survive the way back from another site too.
    it("signs in by SAML with a strict cookie", async (t) => {
      const settings = { "drop_in.enabled": false, "session.same_site": "strict" };
      const { url: strict, stop } = await startReplica(app.stack, { settings, routes: app.routes });
      t.after(stop);
      const page = await appTab(t, app, { url: strict });
      const { url } = await post(page, "/api/auth/sso", { email: COMPANY, next: "/back" });
      const email = await signInAtCompany(page, url);
      assert.equal((await ok(page, "GET", "/api/auth/session")).user.email, email);
    });

    it("takes an ID token once, and only with a nonce of its own", async (t) => {
      const [page, other, email] = [await appTab(t, app), await appTab(t, app), newEmail()];
      const token = await idToken(page, email);
      const { user } = await post(page, "/api/auth/id-token", token);
      assert.deepEqual([user.email, await whoAmI(page)], [email, user.id]);

      // Auth itself would take both of these.
      assert.deepEqual(await refusal(other, "/api/auth/id-token", token), [401, "invalid_credentials"]);
      const foreign = { ...token, id_token: await issuer.sign(email, sha256("made up")), nonce: "made up" };
      const { status, body } = await api(other, "POST", "/api/auth/id-token", foreign);
      assert.deepEqual([status, Object.keys(body.fields)], [400, ["nonce"]]);
      assert.equal(await signedInAs(other), null);
    });

    it("makes an anonymous user a full one by linking an ID token", async (t) => {
      const [page, email] = [await appTab(t, app), newEmail()];
      const { user: guest } = await post(page, "/api/auth/anonymous");
      assert.equal(guest.is_anonymous, true);
      await post(page, "/api/user/identities/id-token", await idToken(page, email));
      const { user } = await session(page);
      assert.deepEqual([user.id, user.email, user.is_anonymous], [guest.id, email, undefined]);

      await post(page, "/api/auth/logout");
      await post(page, "/api/auth/id-token", await idToken(page, email));
      assert.equal(await whoAmI(page), guest.id);
    });
  });

  describe("by supabase-js, in drop-in mode", () => {
    it("registers a passkey and signs in with it", async (t) => {
      const { page, user } = await signedInAppTab(t, app);
      await plugInKey(page);
      const { id } = await page.ok("auth.registerPasskey");
      await page.ok("auth.passkey.update", { passkeyId: id, friendlyName: "Desk" });
      const [listed] = await page.ok("auth.passkey.list");
      assert.deepEqual([listed.id, listed.friendly_name], [id, "Desk"]);
      await page.ok("auth.signOut");
      assert.equal(await page.ok("rpc", "whoami"), null);
      await page.ok("auth.signInWithPasskey");
      assert.equal(await page.ok("rpc", "whoami"), user.id);
    });

    it("signs in anonymously", async (t) => {
      const page = await appTab(t, app);
      const { user } = await page.ok("auth.signInAnonymously", { options: { data: { plan: "trial" } } });
      assert.deepEqual([user.is_anonymous, user.user_metadata.plan], [true, "trial"]);
      assert.equal((await page.ok("auth.getClaims")).claims.is_anonymous, true);
      assert.equal(await page.ok("rpc", "whoami"), user.id);
    });

    it("signs in with a texted code", async (t) => {
      const [page, phone] = [await appTab(t, app), newPhone()];
      await page.ok("auth.signInWithOtp", { phone });
      const token = await textedCode(phone, app.url);
      const wrong = await page.call("auth.verifyOtp", { phone, type: "sms", token: wrongCode(token) });
      assert.equal(wrong.error.code, "otp_expired");
      const { user } = await page.ok("auth.verifyOtp", { phone, type: "sms", token });
      assert.deepEqual([user.phone, await page.ok("rpc", "whoami")], [phone.slice(1), user.id]);
    });

    for (const flow of ["implicit", "pkce"]) {
      it(`${flow}: signs in by SAML`, async (t) => {
        const page = await appTab(t, app, { flow });
        const options = { redirectTo: `${app.url}/back`, skipBrowserRedirect: true };
        const { url } = await page.ok("auth.signInWithSSO", { domain: COMPANY, options });
        const email = await signInAtCompany(page, url);
        await page.hears("SIGNED_IN");
        const { user } = await page.ok("auth.getUser");
        assert.deepEqual([user.email, await page.ok("rpc", "whoami")], [email, user.id]);
      });
    }

    it("refuses an unknown SAML domain as Auth does", async (t) => {
      const page = await appTab(t, app);
      const { error } = await page.call("auth.signInWithSSO", { domain: "unknown.test" });
      assert.deepEqual([error.status, error.code], [404, "sso_provider_not_found"]);
    });

    it("takes an ID token with the app's own nonce, once", async (t) => {
      const [page, email, nonce] = [await appTab(t, app), newEmail(), unique("nonce")];
      const credentials = { provider: "keycloak", token: await issuer.sign(email, sha256(nonce)), nonce };
      const { user } = await page.ok("auth.signInWithIdToken", credentials);
      assert.deepEqual([user.email, await page.ok("rpc", "whoami")], [email, user.id]);
      await page.ok("auth.signOut");
      const { error } = await page.call("auth.signInWithIdToken", credentials);
      assert.deepEqual([error?.status, error?.code], [400, "validation_failed"]);
      assert.equal(await page.ok("rpc", "whoami"), null);
    });

    it("enrols a passkey as a second factor, and needs it for data", async (t) => {
      const { page, user, email } = await signedInAppTab(t, app);
      await plugInKey(page);
      await page.ok("auth.mfa.webauthn.register", { friendlyName: "Key" });
      await page.ok("auth.signOut");
      await page.ok("auth.signInWithPassword", { email, password: PASSWORD });
      assert.equal((await page.call("rpc", "whoami")).error.code, "mfa_required");
      const [factor] = (await page.ok("auth.mfa.listFactors")).webauthn;
      await page.ok("auth.mfa.webauthn.authenticate", { factorId: factor.id });
      assert.equal((await page.ok("auth.mfa.getAuthenticatorAssuranceLevel")).currentLevel, "aal2");
      assert.equal(await page.ok("rpc", "whoami"), user.id);
    });
  });
});
