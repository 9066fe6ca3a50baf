import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { auditAtBothWidths } from "./support/audit.js";
import {
  NEW_PASSWORD,
  PASSWORD,
  button,
  clickOnOtherSite,
  confirmed,
  consent,
  errorUnder,
  field,
  follow,
} from "./support/people.js";
import { hasHeading, landsOn, mailTo, newEmail, notice, post, press, read, row, signIn } from "./support/people.js";
import { signedInAs, signedInTab, submit, unique } from "./support/people.js";
import { isRealAuth, needsRealAuth } from "./support/servers.js";
import { NO_SCRIPT, openTab, replica, world } from "./support/world.js";

const SECURITY = "/auth/account?tab=security";
const FIREFOX = "Mozilla/5.0 (Windows NT 10.0; rv:140.0) Gecko/20100101 Firefox/140.0";

describe("the account page", { concurrency: 2 }, () => {
  it("saves the profile and preferences", async (t) => {
    const [{ page }, username] = [await signedInTab(t, NO_SCRIPT), unique("ada")];
    await page.goto("/auth/account");
    await submit(page, "Save profile", { Username: username, "First name": "Zoë", "Last name": "O'Neill" });
    assert.match(await notice(page), /profile has been saved/);
    const profile = await read(page, "/api/user/profile");
    assert.deepEqual([profile.username, profile.first_name, profile.last_name], [username, "Zoë", "O'Neill"]);

    await submit(page, "Save preferences", {
      Theme: { value: "dark" },
      Language: { value: "en" },
      Units: { value: "in" },
      Currency: { label: "EUR" },
    });
    const saved = { theme: "dark", language: "en", units: "in", default_currency: "eur" };
    assert.deepEqual(await read(page, "/api/user/preferences"), saved);
  });

  it("takes typed preferences where the settings list no choices", async (t) => {
    const names = ["language", "units", "default_currency"];
    const settings = Object.fromEntries(names.map((name) => [`preferences.choices.${name}`, "[]"]));
    const { page } = await signedInTab(t, { ...NO_SCRIPT, baseURL: await replica(t, { settings }) });
    await page.goto("/auth/account");
    await submit(page, "Save preferences", {
      Theme: { value: "dark" },
      Language: "pt-br",
      Units: "in",
      Currency: "euro",
    });
    assert.match(await errorUnder(field(page, "Currency")), /three-letter/);
    await submit(page, "Save preferences", { Currency: "EUR" });
    const saved = { theme: "dark", language: "pt-BR", units: "in", default_currency: "eur" };
    assert.deepEqual(await read(page, "/api/user/preferences"), saved);
  });

  it("changes the password, given the current one", async (t) => {
    const { page, user } = await signedInTab(t);
    await page.goto(SECURITY);
    await auditAtBothWidths(page, "account-security");
    await submit(page, "Change password", { "Current password": "Wrong-one-1", "New password": NEW_PASSWORD });
    assert.match(await errorUnder(field(page, "Current password")), /not your current password/);
    await submit(page, "Change password", { "Current password": PASSWORD, "New password": NEW_PASSWORD });
    assert.match(await notice(page), /has been changed/);
    await submit(page, "Sign out");
    await signIn(page, user.email, NEW_PASSWORD);
    assert.equal(await signedInAs(page), user.email);
  });

  it("sends a form once for someone who clicks twice", async (t) => {
    const { page, user } = await signedInTab(t);
    await page.goto(SECURITY);
    const form = page.locator("form", { has: button(page, "Change password") });
    await field(form, "Current password").fill(PASSWORD);
    await field(form, "New password").fill(NEW_PASSWORD);
    let posts = 0;
    page.on("request", (request) => (posts += Number(request.method() === "POST")));
    await button(form, "Change password").evaluate((element) => {
      element.click();
      setTimeout(() => element.click(), 40);
    });
    assert.match(await notice(page), /has been changed/);
    assert.deepEqual([posts, await signedInAs(page)], [1, user.email]);
  });

  it("remembers a sign-in through a provider when the box is ticked", async (t) => {
    const page = await openTab(t);
    await page.goto(`/auth/login?next=${encodeURIComponent(SECURITY)}`);
    await field(page, "Remember me").setChecked(true);
    await follow(page, "Continue with GitHub");
    await consent(page, newEmail());
    await landsOn(page, SECURITY);
    const cookie = (await page.context().cookies()).find(({ name }) => name === "access_token");
    assert.equal(Math.round((cookie.expires - Date.now() / 1000) / 86400), 30);
  });

  it("changes the address once its links are followed", async (t) => {
    const [{ page, user }, moved] = [await signedInTab(t), newEmail()];
    await page.goto(SECURITY);
    await submit(page, "Change address", { "New e-mail": moved });
    await hasHeading(page, "Confirm that it is you");
    await submit(page, "Continue", { "Current password": PASSWORD });
    assert.equal(await signedInAs(page), user.email);
    await clickOnOtherSite(page, (await mailTo(user.email, "email_change")).html);
    await submit(page, "Confirm");
    // lite mails only the old address.
    if (isRealAuth) {
      await hasHeading(page, "One more step");
      await auditAtBothWidths(page, "one-more-step");
      await clickOnOtherSite(page, (await mailTo(moved, "email_change")).html);
      await submit(page, "Confirm");
    }
    assert.equal(await signedInAs(page), moved);
  });

  it("lists sessions and events, and ends one session or all the others", async (t) => {
    const { page, user } = await signedInTab(t);
    const [firefox, other] = [await openTab(t, { userAgent: FIREFOX }), await openTab(t)];
    for (const tab of [firefox, other]) await post(tab, "/api/auth/login", { email: user.email, password: PASSWORD });
    await page.goto("/auth/account?tab=sessions");
    await auditAtBothWidths(page, "account-sessions");
    const [device, event] = await row(page, "Firefox on Windows").all();
    assert.match(await device.textContent(), /127\.0\.0\.1 · last used/);
    assert.match(await event.textContent(), /Signed in/);

    await press(button(device, "End"));
    await submit(page, "End");
    assert.deepEqual([await signedInAs(firefox), await signedInAs(other)], [null, user.email]);
    await confirmed(page, "End all other sessions");
    assert.deepEqual([await signedInAs(other), await signedInAs(page)], [null, user.email]);
    await press(button(row(page, "This device"), "End"));
    await submit(page, "End");
    await hasHeading(page, "Sign in");
  });

  it("shows an API token once, rotates it and revokes it", async (t) => {
    const { page } = await signedInTab(t);
    const status = async (token) =>
      (await fetch(`${world.stack.url}/rest/v1/decks`, { headers: { authorization: `Bearer ${token}` } })).status;
    await page.goto("/auth/account?tab=tokens");
    await submit(page, "Create token", {
      Name: "Backup",
      Scope: { value: "write" },
      "Days until it expires (optional)": "30",
    });
    const first = await page.locator(".secret").textContent();
    await auditAtBothWidths(page, "account-tokens");
    assert.equal(await status(first), 200);
    await page.reload();
    assert.ok(!(await page.content()).includes(first));
    assert.match(await row(page, "Backup").textContent(), /write[^]*expires/);

    await confirmed(page, "Rotate");
    const second = await page.locator(".secret").textContent();
    assert.deepEqual([await status(first), await status(second)], [401, 200]);
    await confirmed(page, "Revoke");
    assert.equal(await status(second), 401);
  });

  it("deletes the account, given its password", async (t) => {
    const { page, user } = await signedInTab(t, NO_SCRIPT);
    await page.goto(SECURITY);
    await confirmed(page, "Delete my account");
    await hasHeading(page, "Confirm that it is you");
    await submit(page, "Continue", { "Current password": "Wrong-one-1" });
    assert.match(await errorUnder(field(page, "Current password")), /not your current password/);
    await submit(page, "Continue", { "Current password": PASSWORD });
    assert.match(await notice(page), /has been deleted/);
    await signIn(page, user.email);
    assert.equal(await signedInAs(page), null);
  });

  it("lets someone who came by OAuth set a password, or leave without one", async (t) => {
    const page = await openTab(t);
    const arrive = async (email) => {
      await page.goto(`/api/auth/oauth/github?next=${encodeURIComponent(SECURITY)}`);
      await consent(page, email);
      await landsOn(page, SECURITY);
    };
    await arrive(newEmail());
    await confirmed(page, "Delete my account");
    assert.match(await notice(page), /has been deleted/);

    const email = newEmail();
    await arrive(email);
    await submit(page, "Set a password", { "New password": PASSWORD });
    await submit(page, "Sign out");
    await signIn(page, email);
    assert.equal(await signedInAs(page), email);
  });

  it("offers MFA and linking only where the Auth server has them", async (t) => {
    const { page } = await signedInTab(t);
    await page.goto(SECURITY);
    await hasHeading(page, "Linked providers");
    for (const name of ["Add an authenticator", "Link GitHub"])
      assert.equal(await button(page, name).isVisible(), isRealAuth, name);
  });

  it("links and unlinks a provider", needsRealAuth, async (t) => {
    const [{ page, user }, atGitHub] = [await signedInTab(t), newEmail()];
    await page.goto(SECURITY);
    await button(page, "Link GitHub").click();
    await consent(page, atGitHub);
    await row(page, atGitHub).waitFor();
    await landsOn(page, SECURITY);
    assert.equal(await signedInAs(page), user.email);
    await confirmed(page, "Unlink");
    assert.deepEqual(
      (await read(page, "/api/user/identities")).map(({ provider }) => provider),
      ["email"],
    );
  });
});
