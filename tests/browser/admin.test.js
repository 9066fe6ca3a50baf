import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { auditAtBothWidths } from "./support/audit.js";
import { PASSWORD, adminTab, banner, button, clickOnOtherSite, errorUnder, field, follow } from "./support/people.js";
import { hasHeading, mailTo, newEmail, notice, post, press, row, session, signIn } from "./support/people.js";
import { confirmed, signedInAs, signedInTab, submit, unique } from "./support/people.js";
import { isRealAuth, needsRealAuth } from "./support/servers.js";
import { NO_SCRIPT, openTab } from "./support/world.js";

const SEARCH = "Address, username or name";

describe("the admin page", () => {
  it("is closed to ordinary users", async (t) => {
    const { page } = await signedInTab(t);
    assert.equal((await page.goto("/auth/admin")).status(), 403);
    await hasHeading(page, "Not allowed");
    await auditAtBothWidths(page, "not-allowed");
  });

  it("finds, edits, deactivates, resets, signs out and deletes a user", async (t) => {
    const [{ page }, { page: theirs, user }] = [await adminTab(t), await signedInTab(t)];
    await page.goto("/auth/account");
    await follow(page, "Administration");
    assert.equal(await button(page, "Send invitation").isVisible(), isRealAuth);
    await submit(page, "Search", { [SEARCH]: user.email });
    assert.deepEqual(await page.locator("tbody .title").allTextContents(), [user.email]);
    await auditAtBothWidths(page, "admin-users");

    await follow(page, user.email);
    await submit(page, "Save user", { "First name": "Grace", Roles: "pro, b@d" });
    assert.match(await errorUnder(field(page, "Roles")), /A role is/);
    await submit(page, "Save user", { Roles: "pro, beta" });
    assert.deepEqual((await session(theirs)).user.roles.sort(), ["beta", "pro"]);
    assert.match(await row(page, user.email).textContent(), /Grace/);
    await auditAtBothWidths(page, "admin-user");

    await confirmed(page, "Deactivate");
    assert.equal(await signedInAs(theirs), null);
    await theirs.goto("/auth/login");
    await signIn(theirs, user.email);
    assert.ok(await banner(theirs));
    await submit(page, "Reactivate");
    await signIn(theirs, user.email);
    assert.equal(await signedInAs(theirs), user.email);
    // The button is there only while the user has a session.
    await page.reload();
    await confirmed(page, "End sessions");
    assert.equal(await signedInAs(theirs), null);
    await submit(page, "Send a reset link");
    assert.match((await mailTo(user.email, "recovery")).link, /\/auth\/reset-password/);

    await confirmed(page, "Delete this user");
    await submit(page, "Search", { [SEARCH]: user.email });
    await page.getByText("Nobody matches.").waitFor();
  });

  it("pages through users and events", async (t) => {
    const [{ page }, batch] = [await adminTab(t), unique("batch")];
    const emails = Array.from({ length: 26 }, () => newEmail(batch));
    await Promise.all(emails.map((email) => post(page, "/api/auth/register", { email, password: PASSWORD })));
    const bothPages = async (selector, more) => {
      const first = await page.locator(selector).allTextContents();
      assert.equal(first.length, 25);
      await follow(page, more);
      return [...first, ...(await page.locator(selector).allTextContents())];
    };
    await page.goto(`/auth/admin?q=${batch}`);
    assert.deepEqual((await bothPages("tbody .title", "Next page")).sort(), emails.sort());

    await follow(page, "Events");
    await auditAtBothWidths(page, "admin-events");
    const events = await bothPages(".items .detail", "Older");
    assert.deepEqual(
      events
        .map((event) => event.split(" ")[0])
        .filter((email) => email.startsWith(batch))
        .sort(),
      emails,
    );
  });

  it("makes a space, admits and withdraws a guest, and deletes it", async (t) => {
    const [{ page }, guest, email, slug] = [
      await adminTab(t),
      await openTab(t, NO_SCRIPT),
      newEmail("guest"),
      unique("fair"),
    ];
    await page.goto("/auth/admin?tab=spaces");
    await submit(page, "Create space", { Slug: slug, "Name (optional)": "Summer fair" });
    await submit(page, "Add member", { "E-mail": email });
    await auditAtBothWidths(page, "admin-space");

    await guest.goto(/http\S+/.exec(await page.getByText(`magic-link?space=${slug}`).textContent())[0]);
    await submit(guest, "Send me a link", { "E-mail": email });
    await submit(guest, "Sign in", { "Six-digit code": (await mailTo(email, "")).code });
    assert.equal((await session(guest)).session.space, slug);
    await confirmed(page, "Withdraw");
    assert.equal(await signedInAs(guest), null);
    await submit(page, "Restore");
    await follow(page, "Spaces");
    assert.match(await row(page, slug).textContent(), /1 member/);
    await auditAtBothWidths(page, "admin-spaces");

    await press(row(page, slug).getByRole("link"));
    await confirmed(page, "Delete this space");
    await hasHeading(page, "Spaces");
    assert.equal(await row(page, slug).count(), 0);
  });

  it("invites someone, who then chooses a password", needsRealAuth, async (t) => {
    const [{ page }, theirs, email] = [await adminTab(t), await openTab(t), newEmail("invited")];
    await page.goto("/auth/admin");
    await submit(page, "Send invitation", { "E-mail": email });
    assert.match(await notice(page), /on its way/);
    await clickOnOtherSite(theirs, (await mailTo(email, "invite")).html);
    await submit(theirs, "Accept");
    assert.equal((await session(theirs)).session.state, "awaiting_password");
    assert.equal((await (await theirs.request.get("/rest/v1/decks")).json()).code, "password_required");
    await theirs.goto("/auth/login");
    await submit(theirs, "Set password", { "New password": PASSWORD });
    assert.equal((await session(theirs)).session.state, "full");
  });
});
