// Users, their mail, and what they do in a tab.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { eventually } from "./servers.js";
import { openTab, world } from "./world.js";

export const PASSWORD = "Correct-horse-7";
export const NEW_PASSWORD = "Battery-staple-8";

export const unique = (prefix) => `${prefix}_${randomBytes(4).toString("hex")}`;
export const newEmail = (prefix = "user") => `${unique(prefix)}@example.com`;

/** The newest mail to an address whose link is of this type. */
export async function mailTo(email, type, url = world.stack.url) {
  const { html, subject } = await eventually(`a ${type} mail`, async () => {
    const mails = await (await fetch(`${url}/dev/mail`, { headers: { accept: "application/json" } })).json();
    return mails.findLast((mail) => mail.to === email && mail.html.includes(`type=${type}`));
  });
  const link = /href="([^"]+)"/.exec(html)[1].replaceAll("&amp;", "&");
  return { html, subject, link, code: />(\d{6})</.exec(html)?.[1] };
}

export const read = async (page, path) => (await page.request.get(path)).json();

export async function post(page, path, data) {
  const reply = await page.request.post(path, { data });
  assert.equal(reply.status(), 200, `${path}: ${await reply.text()}`);
  return reply.json();
}

/** Registers and confirms through the API, which leaves the tab signed in. */
export async function signUp(page, profile = {}) {
  const email = profile.email ?? newEmail();
  await post(page, "/api/auth/register", { email, password: PASSWORD, ...profile });
  const { code } = await mailTo(email, "signup");
  return (await post(page, "/api/auth/confirm", { email, code, type: "signup" })).user;
}

export async function signedInTab(t, device, profile) {
  const page = await openTab(t, device);
  return { page, user: await signUp(page, profile) };
}

/** A signed-out tab, and a user who could sign in there. */
export async function signedOutTab(t, device, profile) {
  const tab = await signedInTab(t, device, profile);
  await post(tab.page, "/api/auth/logout", {});
  return tab;
}

export async function adminTab(t, device) {
  const tab = await signedInTab(t, device, { email: newEmail("admin") });
  await world.stack.run("admin", "grant", tab.user.email);
  await eventually("the role", async () => (await session(tab.page)).user.roles.includes("admin"));
  return tab;
}

export const session = (page) => read(page, "/api/auth/session");
export const signedInAs = async (page) => (await session(page)).user?.email ?? null;

export const field = (scope, label) => scope.getByLabel(label, { exact: true });
export const button = (scope, name) => scope.getByRole("button", { name, exact: true });
export const link = (scope, name) => scope.getByRole("link", { name, exact: true });
export const row = (page, text) => page.locator(".items li", { hasText: text });

/** Clicks something that loads a page. */
export async function press(target) {
  await Promise.all([target.page().waitForEvent("load"), target.click()]);
}

export const follow = (page, name) => press(link(page, name));

/** Fills in the form that has this button, by its labels, and sends it. */
export async function submit(page, name, values = {}) {
  const form = page.locator("form", { has: button(page, name) });
  for (const [label, value] of Object.entries(values)) {
    const input = field(form, label);
    if (typeof value === "boolean") await input.setChecked(value);
    else if (typeof value === "object") await input.selectOption(value);
    else await input.fill(value);
  }
  await press(button(form, name));
}

/** Presses a destructive button, then its namesake on the "are you sure" page. */
export async function confirmed(page, name) {
  await press(button(page, name));
  await press(button(page, name));
}

export const signIn = (page, email, password = PASSWORD) =>
  submit(page, "Sign in", { "E-mail or username": email, Password: password });

/** Clicks the first link in some HTML that another site shows. */
export async function clickOnOtherSite(page, html) {
  await page.goto(`${world.otherSite}/?html=${encodeURIComponent(html)}`);
  await press(page.getByRole("link").first());
}

/** Answers the GitHub stand-in's consent screen. */
export async function consent(page, email, decision = "Authorize") {
  await page.waitForURL((url) => url.hostname === "127.0.0.1");
  await field(page, "E-mail").fill(email);
  await button(page, decision).click();
}

export const landsOn = (page, path) =>
  page.waitForURL((url) => url.href === new URL(path, page.device.baseURL ?? world.stack.url).href);
export const hasHeading = (page, name) => page.getByRole("heading", { name, exact: true }).waitFor();

/** By its text, since on a slow machine it may have gone already. */
export const notice = (page) => page.locator(".notice").textContent();
export const banner = (page) => page.locator(".alert [role=alert]").textContent();

/** The error that is tied to a field, and drawn under it. */
export async function errorUnder(input) {
  assert.equal(await input.getAttribute("aria-invalid"), "true");
  const error = input.page().locator(`#${(await input.getAttribute("aria-describedby")).split(" ")[0]}.error`);
  const [above, below] = [await input.boundingBox(), await error.boundingBox()];
  const gap = below.y - above.y - above.height;
  assert.ok(gap >= 0 && gap < 16, `the error is ${gap} px under its field`);
  return error.textContent();
}
