// Passkeys, anonymous users, phones, single sign-on and recovery codes, through Postern's own pages.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, before, describe, it } from "node:test";
import { auditAtBothWidths } from "./support/audit.js";
import { PASSWORD, banner, button, clickOnOtherSite, confirmed, consent, errorUnder } from "./support/people.js";
import { field, follow, hasHeading, landsOn, link, mailTo, newEmail, notice, post, press } from "./support/people.js";
import { row, session, signIn, signedInAs, signedInTab, submit, unique } from "./support/people.js";
import { eventually, needsRealAuth } from "./support/servers.js";
import { totp } from "./support/totp.js";
import { newPhone, plugInKey, startCompany, textedCode, wrongCode } from "./support/ways-in.js";
import { openTab, replica, world } from "./support/world.js";

const ACCOUNT = "/auth/account";
const SECURITY = "/auth/account?tab=security";
const CODE = "Six-digit code";

const loginThen = (next) => `/auth/login?next=${encodeURIComponent(next)}`;
const stateOf = async (page) => (await session(page)).session.state;
const profileOf = async (page) => (await page.request.get("/api/user/profile")).json();
const headings = (page) => page.locator("h2").allTextContents();

/** Signs out, and comes back by password as far as the second step. */
async function reachSecondStep(page, user) {
  await post(page, "/api/auth/logout", {});
  await page.goto(loginThen(SECURITY));
  await signIn(page, user.email);
  await hasHeading(page, "Two-step verification");
  assert.equal(await stateOf(page), "awaiting_mfa");
}

/** Gives a wrong code, which must be refused under its field, and then the one that was texted. */
async function enterTextedCode(page, name, phone) {
  const code = await textedCode(phone);
  await submit(page, name, { [CODE]: wrongCode(code) });
  assert.match(await errorUnder(field(page, CODE)), /wrong|not right/);
  await submit(page, name, { [CODE]: code });
}

describe("pages: passkeys", needsRealAuth, () => {
  /** A virtual key would answer the login field's offer at once, before any button could be pressed. */
  const withoutAutofill = (page) =>
    page.addInitScript(() => (PublicKeyCredential.isConditionalMediationAvailable = async () => false));

  it("adds one, renames it, signs in by its button and removes it", async (t) => {
    const { page, user } = await signedInTab(t);
    await plugInKey(page);
    await withoutAutofill(page);
    await page.goto(SECURITY);
    await submit(page, "Add a passkey");
    await auditAtBothWidths(page, "passkey-add");
    await submit(page, "Create passkey", { "Name (optional)": "Laptop" });
    assert.equal(await notice(page), "The passkey has been added.");

    await press(button(row(page, "Laptop"), "Rename"));
    assert.equal(await field(page, "Name").inputValue(), "Laptop");
    await auditAtBothWidths(page, "passkey-rename");
    await submit(page, "Save", { Name: "Desk" });
    assert.doesNotMatch(await row(page, "Desk").textContent(), /last used/);
    await auditAtBothWidths(page, "security-with-passkey");

    await submit(page, "Sign out");
    await page.goto(loginThen(SECURITY));
    await auditAtBothWidths(page, "login-every-way");
    await submit(page, "Sign in with a passkey");
    await landsOn(page, SECURITY);
    assert.equal(await signedInAs(page), user.email);
    assert.match(await row(page, "Desk").textContent(), /last used/);

    await press(button(row(page, "Desk"), "Remove"));
    await hasHeading(page, "Remove this passkey?");
    await auditAtBothWidths(page, "passkey-remove");
    await submit(page, "Remove");
    assert.equal(await row(page, "Desk").count(), 0);
    // The key still holds the credential, so it is the server that refuses.
    await submit(page, "Sign out");
    await submit(page, "Sign in with a passkey");
    assert.match(await banner(page), /passkey was not accepted/);
    assert.equal(await signedInAs(page), null);
  });

  it("signs in by the login field's suggestion", async (t) => {
    const { page, user } = await signedInTab(t);
    await plugInKey(page, "internal");
    await page.goto(SECURITY);
    await submit(page, "Add a passkey");
    await submit(page, "Create passkey");
    await post(page, "/api/auth/logout", {});

    await page.goto(loginThen(ACCOUNT), { waitUntil: "commit" });
    await landsOn(page, ACCOUNT);
    assert.equal(await signedInAs(page), user.email);
  });

  it("says so when the key has none for this site", async (t) => {
    const page = await openTab(t);
    await plugInKey(page);
    await withoutAutofill(page);
    await page.goto("/auth/login");
    await button(page, "Sign in with a passkey").click();
    assert.match(await page.getByRole("alert").textContent(), /did not work, or was cancelled/);
  });

  it("takes a security key as the second step", async (t) => {
    const { page, user } = await signedInTab(t);
    await plugInKey(page);
    await withoutAutofill(page);
    await page.goto(SECURITY);
    await submit(page, "Add a security key");
    await auditAtBothWidths(page, "key-factor-add");
    await submit(page, "Create passkey");
    assert.match(await notice(page), /is on/);

    await reachSecondStep(page, user);
    await auditAtBothWidths(page, "mfa-by-key");
    await press(page.getByRole("button", { name: /^Use / }));
    await landsOn(page, SECURITY);
    assert.equal(await stateOf(page), "full");
  });
});

describe("pages: anonymous users", needsRealAuth, () => {
  /** Signs in without an account on the way to a page that needs one. */
  async function guestAtGate(t) {
    const routes = `[[routes]]\npath = "/members"\nupstream = "${world.otherSite}"\n`;
    const page = await openTab(t, { baseURL: await replica(t, { routes }) });
    await page.goto("/members");
    await submit(page, "Continue without an account");
    await landsOn(page, "/auth/account?next=%2Fmembers");
    await hasHeading(page, "Create your account");
    const { user } = await session(page);
    assert.equal(user.is_anonymous, true);
    return { page, guest: user };
  }

  it("sends them from a route that needs a user to the account page, where an address makes them one", async (t) => {
    const [{ page, guest }, email] = [await guestAtGate(t), newEmail()];
    await auditAtBothWidths(page, "anonymous-account");
    await submit(page, "Create account", { "E-mail": email });
    await page.getByText(`${email} is waiting to be confirmed`).waitFor();

    await clickOnOtherSite(page, (await mailTo(email, "email_change")).html);
    await submit(page, "Confirm");
    assert.equal(await notice(page), "E-mail confirmed");
    await submit(page, "Set password", { "New password": PASSWORD });
    const user = await profileOf(page);
    assert.deepEqual([user.id, user.email, user.is_anonymous], [guest.id, email, false]);
  });

  it("makes them a user by phone, and takes them on to that route", async (t) => {
    const [{ page, guest }, phone] = [await guestAtGate(t), newPhone()];
    await submit(page, "Text me a code", { "Phone number": phone });
    await auditAtBothWidths(page, "phone-confirm");
    await enterTextedCode(page, "Confirm", phone);
    await landsOn(page, "/members");
    assert.equal(await page.title(), "Elsewhere");
    const user = await profileOf(page);
    assert.deepEqual([user.id, user.phone, user.is_anonymous], [guest.id, phone, false]);
  });

  it("refuses them the account page's other forms, and warns them before they leave", async (t) => {
    const page = await openTab(t);
    await page.goto(loginThen(ACCOUNT));
    await submit(page, "Continue without an account");
    const form = { action: "create-token", name: "Backup", scope: "write" };
    const reply = await page.request.post(`${ACCOUNT}?tab=tokens`, { form, maxRedirects: 0 });
    assert.equal(reply.status(), 403);
    assert.match(await reply.text(), /This needs an account/);

    await follow(page, "I have an account");
    await page.getByText("stays behind if you sign in").waitFor();
    assert.equal(await button(page, "Continue without an account").count(), 0);
    await page.goto("/auth/logout");
    await page.getByText("you cannot get back to what you made").waitFor();
  });
});

describe("pages: phones", needsRealAuth, () => {
  async function phoneTab(t, device) {
    const [page, phone] = [await openTab(t, device), newPhone()];
    await post(page, "/api/auth/phone/code", { phone });
    return { page, phone, ...(await post(page, "/api/auth/phone", { phone, code: await textedCode(phone) })) };
  }

  it("signs in with a texted code, after a wrong one", async (t) => {
    const [page, phone] = [await openTab(t), newPhone()];
    await page.goto(loginThen(ACCOUNT));
    await follow(page, "Sign in with a phone");
    await auditAtBothWidths(page, "phone");
    await submit(page, "Text me a code", { "Phone number": "555" });
    assert.match(await errorUnder(field(page, "Phone number")), /country code/);
    await submit(page, "Text me a code", { "Phone number": phone });
    await auditAtBothWidths(page, "phone-code");
    await enterTextedCode(page, "Sign in", phone);
    await landsOn(page, ACCOUNT);
    await page.getByText(`Signed in as ${phone}.`).waitFor();
  });

  it("shows every tab to a user who has only a phone", async (t) => {
    const { page } = await phoneTab(t);
    for (const tab of ["profile", "sessions", "tokens", "security"]) {
      assert.equal((await page.goto(`${ACCOUNT}?tab=${tab}`)).status(), 200, tab);
      assert.equal(await page.getByRole("alert").count(), 0, tab);
    }
    await auditAtBothWidths(page, "security-phone-only");
    // Both need an address.
    for (const name of ["Set a password", "Add an authenticator"]) assert.equal(await button(page, name).count(), 0);
  });

  it("has that user prove themselves by text, and add an address", async (t) => {
    const baseURL = await replica(t, { settings: { "auth.recent_sign_in_seconds": 3 } });
    const [{ page, phone, user }, email] = [await phoneTab(t, { baseURL }), newEmail()];
    const isOld = async () => (await page.request.post("/api/user/passkeys/options", { data: {} })).status() === 403;
    await eventually("the sign-in to grow old", isOld);
    await page.goto(SECURITY);
    await submit(page, "Add address", { "E-mail": email });
    await hasHeading(page, "Confirm that it is you");
    await auditAtBothWidths(page, "proof-by-text");
    await submit(page, "Text me a code");
    await enterTextedCode(page, "Continue", phone);
    await page.getByText(`${email} is waiting to be confirmed`).waitFor();

    await clickOnOtherSite(page, (await mailTo(email, "email_change")).html);
    await submit(page, "Confirm");
    const now = await profileOf(page);
    assert.deepEqual([now.id, now.email, now.phone], [user.id, email, phone]);
  });

  it("takes a phone as the second step", async (t) => {
    const [{ page, user }, phone] = [await signedInTab(t), newPhone()];
    await page.goto(SECURITY);
    await submit(page, "Add a phone for codes");
    await auditAtBothWidths(page, "phone-factor-add");
    await submit(page, "Text me a code", { "Phone number": phone });
    await auditAtBothWidths(page, "phone-factor-code");
    await enterTextedCode(page, "Turn on", phone);
    assert.match(await notice(page), /is on/);

    await reachSecondStep(page, user);
    await auditAtBothWidths(page, "mfa-by-phone");
    const texting = page.getByRole("button", { name: /^Text a code to …\d+$/ });
    assert.ok(phone.endsWith(/\d+/.exec(await texting.textContent())[0]));
    await press(texting);
    await auditAtBothWidths(page, "mfa-texted-code");
    await enterTextedCode(page, "Verify", phone);
    await landsOn(page, SECURITY);
    assert.equal(await stateOf(page), "full");
  });
});

describe("pages: single sign-on", needsRealAuth, () => {
  const domain = `${unique("firm").replace("_", "-")}.test`;
  let company;

  before(async () => (company = await startCompany(world.stack, domain)));
  after(() => company?.stop());

  async function signInAtCompany(page) {
    const email = `${unique("staff")}@${domain}`;
    await field(page, "Work e-mail").fill(email);
    await button(page, "Continue").click();
    await consent(page, email, "Continue");
    await landsOn(page, SECURITY);
    assert.equal(await signedInAs(page), email);
  }

  it("signs in for a known domain, and offers that user no other way in", async (t) => {
    const page = await openTab(t);
    await page.goto(SECURITY);
    await follow(page, "Use single sign-on");
    await auditAtBothWidths(page, "sso");
    await submit(page, "Continue", { "Work e-mail": "ann@unknown.test" });
    assert.match(await errorUnder(field(page, "Work e-mail")), /not set up for this domain/);
    await signInAtCompany(page);

    await page.getByText("managed by its organisation's single sign-on").waitFor();
    assert.deepEqual(await headings(page), ["Single sign-on", "Two-step verification", "Delete account"]);
    assert.equal(await link(page, "Administration").count(), 0);
    await auditAtBothWidths(page, "security-sso");
  });

  /** Each would give a way in that outlasts the user's account at the company. */
  const REFUSED = [
    "POST /api/user/email",
    "POST /api/user/identities",
    "POST /api/user/identities/id-token",
    "POST /api/user/passkeys",
    "POST /api/user/passkeys/options",
    "POST /api/user/password",
    "POST /api/user/phone",
    "POST /api/user/reauthenticate/code",
  ];

  /** Enough to pass parsing where a check comes after it. */
  const bodies = () => ({
    "POST /api/user/email": { email: newEmail() },
    "POST /api/user/identities": { provider: "github" },
    "POST /api/user/identities/id-token": { provider: "google", id_token: "x", nonce: "x" },
    "POST /api/user/mfa/challenge": { factor_id: "x" },
    "POST /api/user/mfa/verify": { code: "x" },
    "POST /api/user/passkeys": { challenge_id: randomUUID(), credential: {} },
    "POST /api/user/password": { new_password: PASSWORD },
    "POST /api/user/phone": { phone: newPhone() },
    "POST /api/user/recovery-codes/verify": { code: "x" },
  });

  it("admits that user to their own routes, but for other ways in, and to no administrator's", async (t) => {
    const page = await openTab(t);
    await page.goto(`/auth/sso?next=${encodeURIComponent(SECURITY)}`);
    await signInAtCompany(page);

    const { paths } = await (await page.request.get("/api/openapi.json")).json();
    const names = Object.entries(paths)
      .flatMap(([path, operations]) => Object.keys(operations).map((method) => `${method.toUpperCase()} ${path}`))
      .filter((name) => / \/api\/(user|admin)\b/.test(name) && name !== "DELETE /api/user");
    assert.ok(names.length >= 55, `${names.length} operations`);
    assert.deepEqual(
      REFUSED.filter((name) => !names.includes(name)),
      [],
    );
    const values = { id: randomUUID(), factor: randomUUID(), slug: "fair", role: "pro", email: newEmail() };
    const faults = [];
    for (const name of names) {
      const [method, path] = name.replace(/{(\w+)}/g, (_, parameter) => values[parameter]).split(" ");
      const data = method === "GET" ? undefined : (bodies()[name] ?? {});
      const reply = await page.request.fetch(path, { method, data });
      const status = reply.status();
      const mustRefuse = path.startsWith("/api/admin") || REFUSED.includes(name);
      const isRight = mustRefuse ? status === 403 : ![401, 403, 405].includes(status) && status < 500;
      if (!isRight) faults.push(`${name}: ${status} ${await reply.text()}`);
    }
    assert.deepEqual(faults, []);
  });
});

describe("pages: an authenticator app and recovery codes", needsRealAuth, () => {
  it("keeps the QR code and the key after a wrong code", async (t) => {
    const { page } = await signedInTab(t);
    await page.goto(SECURITY);
    await submit(page, "Add an authenticator");
    const shown = async () => [
      await page.locator(".secret").textContent(),
      await page.locator(".qr path").getAttribute("d"),
    ];
    const [secret, picture] = await shown();
    await submit(page, "Turn on", { [CODE]: totp(secret, 3600) });
    assert.match(await errorUnder(field(page, CODE)), /not right/);
    assert.deepEqual(await shown(), [secret, picture]);
    await submit(page, "Turn on", { [CODE]: totp(secret) });
    assert.match(await notice(page), /is on/);
  });

  it("shows the codes once, and one of them removes the factor and asks for a new one", async (t) => {
    const { page, user } = await signedInTab(t);
    const { secret } = await post(page, "/api/user/mfa", {});
    await post(page, "/api/user/mfa/verify", { code: totp(secret) });
    const shownCodes = async () => (await page.locator(".secret").textContent()).split("\n");
    await page.goto(SECURITY);
    await submit(page, "Make recovery codes");
    const old = await shownCodes();
    assert.equal(new Set(old).size, 10);
    await auditAtBothWidths(page, "recovery-codes");
    await page.reload();
    await page.getByText("You have 10 codes.").waitFor();
    assert.ok(!(await page.content()).includes(old[0]));
    assert.equal(await page.locator(".secret").count(), 0);
    await confirmed(page, "Make new codes");
    const [code] = await shownCodes();

    await reachSecondStep(page, user);
    await follow(page, "Use a recovery code");
    await auditAtBothWidths(page, "recovery-code");
    await submit(page, "Use this code", { "Recovery code": old[0] });
    assert.match(await errorUnder(field(page, "Recovery code")), /not right/);
    await submit(page, "Use this code", { "Recovery code": code });
    await page.getByText("Your second factors have been removed. Add a new one now.").waitFor();
    await auditAtBothWidths(page, "recovery-code-used");
    await follow(page, "Set up two-step verification");
    await landsOn(page, SECURITY);
    assert.equal(await row(page, "Authenticator app").count(), 0);
    assert.ok(!(await headings(page)).includes("Recovery codes"));
  });
});
