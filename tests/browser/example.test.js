import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { auditAtBothWidths } from "./support/audit.js";
import { button, clickOnOtherSite, field, follow, hasHeading, landsOn, link, post, signIn } from "./support/people.js";
import { mailTo, signedInAs, signedInTab, signedOutTab, submit } from "./support/people.js";
import { eventually } from "./support/servers.js";
import { openTab } from "./support/world.js";

const NAME = "Fox <b>& friends</b>";

const rows = async (page, query) => (await page.request.get(`/rest/v1/${query}`)).json();

async function click(page, ...names) {
  for (const name of names) await button(page, name).click();
}

describe("the example app", { concurrency: 2 }, () => {
  it("has a landing page, and sends a visitor through login to the collection", async (t) => {
    const { page, user } = await signedOutTab(t);
    await page.goto("/");
    await hasHeading(page, "The first set");
    assert.equal(await page.locator(".cards .card").count(), 12);
    assert.equal(await link(page, "Create an account").getAttribute("href"), "/auth/register");
    await auditAtBothWidths(page, "app-landing");

    await page.goto("/collection", { waitUntil: "commit" });
    await hasHeading(page, "Sign in");
    await signIn(page, user.email);
    await hasHeading(page, "Your collection");
    await submit(page, "Sign out");
    await hasHeading(page, "The first set");
    assert.equal(await signedInAs(page), null);
  });

  it("sends someone whose sign-in is unfinished to the step that is left", async (t) => {
    const { page, user } = await signedOutTab(t);
    await post(page, "/api/auth/forgot-password", { email: user.email });
    const [, token_hash] = (await mailTo(user.email, "recovery")).html.match(/token_hash=(\w+)/);
    await post(page, "/api/auth/confirm", { token_hash, type: "recovery" });
    await page.goto("/", { waitUntil: "commit" });
    await hasHeading(page, "Choose a new password");
  });

  it("creates, edits, shares and deletes a deck", async (t) => {
    const [{ page }, stranger] = [await signedInTab(t), await openTab(t)];
    await page.goto("/");
    await submit(page, "Create deck", { "Name of a new deck": "Draft" });
    await click(page, "Add Ember Fox", "Add Ember Fox", "Add Ember Fox", "Add Moat Serpent", "Add Ivy Climber");
    await click(page, "Add Well Keeper", "Add Spring Tide", "Add Quarry Giant", "Remove Quarry Giant");
    await field(page, "Name").fill(NAME);
    await page.getByLabel("Description").fill("Cheap creatures <i>first</i>.");
    await click(page, "Save details");
    await hasHeading(page, NAME);
    await page.reload();
    await hasHeading(page, "7 cards");

    await stranger.goto(page.url());
    await hasHeading(stranger, "No such deck");
    await page.getByLabel("Public").check();
    await field(page, "Link to share").waitFor();
    await auditAtBothWidths(page, "app-editor");
    await clickOnOtherSite(stranger, `<a href="${await field(page, "Link to share").inputValue()}">A deck</a>`);
    await hasHeading(stranger, NAME);
    await stranger.getByText("Cheap creatures <i>first</i>.").waitFor();
    assert.equal(await stranger.locator(".card", { hasText: "Ember Fox" }).locator(".copies").textContent(), "× 3");
    assert.equal(await stranger.locator("main button").count(), 0);
    await auditAtBothWidths(stranger, "app-public-deck");

    const other = (await signedInTab(t)).page;
    await other.goto("/");
    await other.getByText("No decks yet.").waitFor();

    await follow(page, "Decks");
    await page.getByText("7 cards · Public").waitFor();
    await auditAtBothWidths(page, "app-decks");
    await page.getByRole("link", { name: NAME }).click();
    page.once("dialog", (dialog) => dialog.accept());
    await click(page, "Delete deck");
    await landsOn(page, "/");
    await page.getByText("No decks yet.").waitFor();
  });

  it("keeps a collection", async (t) => {
    const { page } = await signedInTab(t);
    await page.goto("/collection");
    await click(page, "Add Hidden Door", "Remove Hidden Door", "Add Ember Fox", "Add Ember Fox");
    await eventually("the last save", async () => (await rows(page, "collection_entries?quantity=eq.2")).length === 1);
    await page.reload();
    await page.getByText("2 cards, covering 1 of the 12 in the set").waitFor();
    assert.equal(await field(page, "Copies of Ember Fox").textContent(), "2");
    await auditAtBothWidths(page, "app-collection");
  });

  it("says so when a save fails", async (t) => {
    const { page } = await signedInTab(t);
    await page.goto("/");
    await submit(page, "Create deck", { "Name of a new deck": "Gone" });
    await hasHeading(page, "Gone");
    await page.request.delete("/rest/v1/decks?name=eq.Gone");
    await click(page, "Add Ember Fox");
    assert.match(await page.getByRole("alert").textContent(), /no longer exists/);

    await post(page, "/api/auth/logout", {});
    await click(page, "Add Ember Fox");
    await hasHeading(page, "Sign in");
  });

  it("takes its theme from the preferences, over the device's", async (t) => {
    const { page } = await signedInTab(t);
    for (const [theme, colorScheme, isDark] of [
      ["dark", "light", true],
      ["light", "dark", false],
      ["system", "dark", true],
    ]) {
      await page.emulateMedia({ colorScheme });
      await page.goto("/auth/account");
      await submit(page, "Save preferences", { Theme: { value: theme } });
      await page.goto("/");
      await hasHeading(page, "Your decks");
      const red = await page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
      assert.equal(red < 128, isDark, theme);
    }
  });
});
