// The administration page's table, details, ways in, events and spaces.

import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { auditAtBothWidths } from "./support/audit.js";
import { PASSWORD, adminTab, button, confirmed, errorUnder, field, follow, hasHeading } from "./support/people.js";
import { landsOn, link, mailTo, newEmail, notice, post, press, row, session, signIn } from "./support/people.js";
import { signedInAs, signedInTab, submit, unique } from "./support/people.js";
import { eventually, needsRealAuth } from "./support/servers.js";
import { totp } from "./support/totp.js";
import { openTab, replica, world } from "./support/world.js";

const ADMIN = "/auth/admin";
const SEARCH = "Address, username or name";
const [ABOUT, BY] = ["User's address or id", "Administrator's address or id"];

const listed = async (page) => (await page.locator("tbody .title").allTextContents()).sort();
const fact = (page, name) => page.locator("dl div", { has: page.getByText(name, { exact: true }) }).locator("dd");
const filter = (page, name) => page.locator(".filters a", { hasText: name });

async function openUser(page, email) {
  await page.goto(`${ADMIN}?q=${encodeURIComponent(email)}`);
  await follow(page, email);
}

async function canSignIn(t, email) {
  const page = await openTab(t);
  await page.goto("/auth/login");
  await signIn(page, email);
  return (await signedInAs(page)) === email;
}

describe("pages: administration", () => {
  it("lists users in a table, and counts and filters them", async (t) => {
    const [{ page, user: admin }, batch] = [await adminTab(t), unique("team")];
    const [active, banned, waiting] = ["a", "b", "c"].map((letter) => `${batch}_${letter}@example.com`);
    const counts = async () => {
      await page.goto(ADMIN);
      const shown = await page.locator(".filters a").allTextContents();
      return Object.fromEntries(shown.map((text) => text.trim().split(" ")).map(([name, n]) => [name, Number(n)]));
    };
    const before = await counts();
    await signedInTab(t, undefined, { email: active, first_name: "Grace", last_name: "Hopper" });
    await signedInTab(t, undefined, { email: banned });
    await post(await openTab(t), "/api/auth/register", { email: waiting, password: PASSWORD });
    await openUser(page, banned);
    await confirmed(page, "Deactivate");
    const added = Object.entries(await counts()).map(([name, count]) => [name, count - before[name]]);
    const wanted = { All: 3, Administrators: 0, Unconfirmed: 1, Deactivated: 1, Anonymous: 0 };
    assert.deepEqual(Object.fromEntries(added), wanted);
    await auditAtBothWidths(page, "admin-table");

    await press(filter(page, "Administrators"));
    assert.ok((await listed(page)).includes(admin.email) && !(await listed(page)).includes(active));
    await press(filter(page, "All"));
    await submit(page, "Search", { [SEARCH]: batch });
    assert.deepEqual(await listed(page), [active, banned, waiting]);
    assert.deepEqual(await page.locator("th").allTextContents(), ["User", "Providers", "Created", "Last sign-in"]);
    const cells = async (email) => (await page.locator(`tr:has-text("${email}") td`).allTextContents()).join();
    assert.match(await cells(active), /Grace Hopper\s*,E-mail,.+ UTC,.+ UTC$/);
    assert.match(await cells(waiting), /Unconfirmed\s*,E-mail,.+ UTC,Never$/);

    // A filter keeps the search, and a search keeps the filter.
    for (const [name, emails] of Object.entries({ Anonymous: [], Unconfirmed: [waiting], Deactivated: [banned] })) {
      await press(filter(page, name));
      assert.deepEqual(await listed(page), emails, name);
      assert.equal(await filter(page, name).getAttribute("aria-current"), "page");
    }
    await submit(page, "Search", { [SEARCH]: active });
    await page.getByText("Nobody matches.").waitFor();
  });

  it("shows a user's details, sessions and events", async (t) => {
    const [{ page }, { page: theirs, user }, moved] = [await adminTab(t), await signedInTab(t), newEmail()];
    await post(theirs, "/api/user/email", { email: moved, current_password: PASSWORD });
    await openUser(page, user.email);
    assert.equal(await page.locator(".secret").textContent(), user.id);
    assert.equal(await fact(page, "Providers").textContent(), "E-mail");
    assert.equal(await fact(page, "Pending address").textContent(), moved);
    for (const name of ["Created", "Confirmed", "Last sign-in"]) {
      assert.match(await fact(page, name).textContent(), /\d{4}, \d\d:\d\d UTC/, name);
    }
    assert.equal(await row(page, "last used").count(), 1);
    await row(page, "New address requested").waitFor();
    await auditAtBothWidths(page, "admin-user-details");

    await follow(page, "All events of this user");
    assert.equal(await field(page, ABOUT).inputValue(), user.id);
    assert.equal(await row(page, user.email).count(), await page.locator(".items li").count());
    await row(page, "Registered").waitFor();
  });

  it("confirms a user, once the administrator is sure", needsRealAuth, async (t) => {
    const [{ page }, email] = [await adminTab(t), newEmail()];
    await post(await openTab(t), "/api/auth/register", { email, password: PASSWORD });
    await openUser(page, email);
    await submit(page, "Confirm address");
    await hasHeading(page, "Confirm this address?");
    await hasHeading(page, email);
    await auditAtBothWidths(page, "admin-are-you-sure");
    await follow(page, "Cancel");
    assert.match(await row(page, email).first().textContent(), /Unconfirmed/);

    await confirmed(page, "Confirm address");
    assert.match(await fact(page, "Confirmed").textContent(), /UTC/);
    assert.equal(await button(page, "Confirm address").count(), 0);
    assert.ok(await canSignIn(t, email));
  });

  it("creates a user with a password, and changes their address", needsRealAuth, async (t) => {
    const [{ page, user: admin }, email, moved] = [await adminTab(t), newEmail(), newEmail()];
    await page.goto(ADMIN);
    await submit(page, "Create user", { "E-mail": email, Password: "short" });
    assert.match(await errorUnder(field(page, "Password")), /at least 8/);
    await submit(page, "Create user", { Password: PASSWORD });
    assert.equal(await notice(page), "The user has been created.");
    assert.ok(await canSignIn(t, email));

    await field(page, "New e-mail").fill(admin.email);
    await confirmed(page, "Change address");
    assert.match(await errorUnder(field(page, "New e-mail")), /has an account already/);
    await field(page, "New e-mail").fill(moved);
    await confirmed(page, "Change address");
    assert.equal(await page.locator(".items .title").first().textContent(), moved);
    assert.deepEqual([await canSignIn(t, email), await canSignIn(t, moved)], [false, true]);
  });

  it("removes a user's second factor, which signs them out", needsRealAuth, async (t) => {
    const [{ page }, { page: theirs, user }] = [await adminTab(t), await signedInTab(t)];
    const { secret } = await post(theirs, "/api/user/mfa", {});
    await post(theirs, "/api/user/mfa/verify", { code: totp(secret) });
    await openUser(page, user.email);
    await row(page, "Authenticator app").waitFor();
    await confirmed(page, "Remove");
    assert.equal(await button(page, "Remove").count(), 0);
    assert.equal(await signedInAs(theirs), null);
    assert.ok(await canSignIn(t, user.email));
  });

  it("says who acted, and filters events by kind, user and administrator", async (t) => {
    const [{ page, user: admin }, { user }] = [await adminTab(t), await signedInTab(t)];
    await openUser(page, user.email);
    await submit(page, "Save user", { Roles: "pro" });
    await confirmed(page, "Deactivate");
    await follow(page, "Events");
    const titles = () => page.locator(".items .title").allTextContents();

    await submit(page, "Filter", { [ABOUT]: user.email });
    assert.ok((await row(page, "Account deactivated").textContent()).includes(`by ${admin.email}`));
    assert.doesNotMatch(await row(page, "Registered").textContent(), /by /);
    await auditAtBothWidths(page, "admin-events-filtered");
    await submit(page, "Filter", { [ABOUT]: "", [BY]: admin.email });
    assert.equal(await row(page, `by ${admin.email}`).count(), (await titles()).length);
    assert.ok((await titles()).includes("Account deactivated") && !(await titles()).includes("Registered"));
    await submit(page, "Filter", { Kind: { label: "Role granted" } });
    assert.deepEqual(await titles(), ["Role granted"]);
    await press(link(page, "Role granted"));
    await landsOn(page, `${ADMIN}?user=${user.id}`);

    await follow(page, "Events");
    await submit(page, "Filter", { [ABOUT]: newEmail() });
    await page.getByText("No event matches.").waitFor();
  });

  it("names a space on its sign-in page and in its mails, and takes its guest into it", async (t) => {
    const [NAME, slug, email] = ["Tom & Jo's <fair>", unique("fair"), newEmail("guest")];
    const routes = `[[routes]]\npath = "/s/{space}/"\nupstream = "${world.otherSite}"\nrequire = "member"\n`;
    const baseURL = await replica(t, { routes });
    const { page } = await adminTab(t, { baseURL });
    await page.goto(`${ADMIN}?tab=spaces`);
    await submit(page, "Create space", { Slug: slug, "Name (optional)": NAME });
    await hasHeading(page, NAME);
    await submit(page, "Add member", { "E-mail": email });
    const signInAt = await page.locator(".secret").textContent();

    // A new guest gets a confirmation, and a known one a magic link.
    let earlier;
    for (const visit of ["first", "second"]) {
      const [guest, reader] = [await openTab(t, { baseURL }), await openTab(t)];
      await guest.goto(signInAt);
      await hasHeading(guest, `Sign in to ${NAME}`);
      if (visit === "first") await auditAtBothWidths(guest, "space-sign-in");
      await submit(guest, "Send me a link", { "E-mail": email });
      const mail = await eventually("a new mail", async () => {
        const newest = await mailTo(email, "");
        return newest.link !== earlier?.link && newest;
      });
      earlier = mail;
      await reader.setContent(mail.html);
      await reader.getByText(`This is for the space “${NAME}”.`).waitFor();

      if (visit === "first") {
        await submit(guest, "Sign in", { "Six-digit code": mail.code });
      } else {
        // Auth's links lead to the stack, which lacks the route.
        await guest.goto(mail.link.replace(world.stack.url, baseURL));
        await press(guest.locator("button.primary"));
      }
      await landsOn(guest, `/s/${slug}/`);
      assert.equal(await guest.title(), "Elsewhere");
      assert.equal((await session(guest)).session.space, slug);
    }
  });
});
