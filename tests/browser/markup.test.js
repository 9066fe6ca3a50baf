// Markup that someone types must come back as the same text.

import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { adminTab, hasHeading, post, press, row, signedInTab, submit, unique } from "./support/people.js";
import { openTab } from "./support/world.js";

const MARKUP = `"'><img data-injected src=x onerror=alert(1)>&amp;`;
const ENCODED = encodeURIComponent(MARKUP);

async function staysText(page) {
  assert.equal(await page.locator("[data-injected]").count(), 0, page.url());
  const values = await page.locator("input").evaluateAll((inputs) => inputs.map((input) => input.value));
  return [await page.locator("body").textContent(), ...values].some((text) => text.includes(MARKUP));
}

/** Sends each form on the page with markup in every field that can be typed in. */
async function typeEverywhere(page, path) {
  const forms = page.locator("form:has(.control input:not([type=password]))");
  await page.goto(path);
  const count = await forms.count();
  assert.ok(count > 0, `${path} has no form`);
  for (let index = 0; index < count; index += 1) {
    if (index > 0) await page.goto(path);
    await forms.nth(index).evaluate((form, markup) => {
      form.noValidate = true;
      for (const input of form.querySelectorAll(".control input")) input.value = markup;
    }, MARKUP);
    await press(forms.nth(index).locator("button[type=submit]"));
    assert.ok(await staysText(page), `form ${index} of ${path} lost what was typed`);
  }
}

describe("markup stays text", () => {
  it("in the signed-out forms and their query strings", async (t) => {
    const page = await openTab(t);
    for (const name of ["login", "register", "forgot-password", "magic-link", "confirm"])
      await typeEverywhere(page, `/auth/${name}`);
    for (const query of [
      "confirm?token_hash=",
      "confirm?token=t&type=",
      "reset-password?token_hash=",
      "magic-link?space=",
    ]) {
      await page.goto(`/auth/${query}${ENCODED}`);
      assert.ok(await staysText(page), query);
    }
    await page.goto(`/auth/login?next=/${ENCODED}&error=${ENCODED}&message=${ENCODED}`);
    await staysText(page);
  });

  it("in the account and admin forms", async (t) => {
    const [{ page, user }, slug] = [await adminTab(t), unique("space")];
    await post(page, "/api/admin/spaces", { slug, name: MARKUP });
    for (const query of ["", "?tab=security", "?tab=tokens"]) await typeEverywhere(page, `/auth/account${query}`);
    for (const query of ["", "?tab=spaces", `?user=${user.id}`, `?space=${slug}`])
      await typeEverywhere(page, `/auth/admin${query}`);
    await hasHeading(page, MARKUP);
  });

  it("in a saved name and a user agent, for their owner and for an administrator", async (t) => {
    const { page, user } = await signedInTab(t, { userAgent: MARKUP });
    await page.goto("/auth/account");
    await submit(page, "Save profile", { "First name": MARKUP });
    assert.ok(await staysText(page));
    await page.goto("/auth/account?tab=sessions");
    assert.equal(await row(page, "This device").locator(".title").textContent(), MARKUP);
    assert.ok(await staysText(page));

    const admin = (await adminTab(t)).page;
    for (const query of [`q=${user.email}`, `user=${user.id}`, "tab=events"]) {
      await admin.goto(`/auth/admin?${query}`);
      assert.ok(await staysText(admin), query);
    }
  });
});
