import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { auditAtBothWidths } from "./support/audit.js";
import { PASSWORD, button, errorUnder, field, link, newEmail, signIn, signedInAs } from "./support/people.js";
import { signedOutTab, submit, unique } from "./support/people.js";
import { isRealAuth, listen } from "./support/servers.js";
import { NO_SCRIPT, PHONE, openTab, replica } from "./support/world.js";

const style = (locator, property) => locator.evaluate((element, name) => getComputedStyle(element)[name], property);

describe("forms", { concurrency: 2 }, () => {
  it("ticks off the password rules as they are met", async (t) => {
    const page = await openTab(t);
    await page.goto("/auth/register");
    for (const [typed, met] of [
      ["a", ["a lower-case letter"]],
      ["É7", ["an upper-case letter", "a digit"]],
      ["🔑🔑🔑🔑", []],
      ["Abcdefg1", ["at least 8 characters", "an upper-case letter", "a lower-case letter", "a digit"]],
      ["", []],
    ]) {
      await field(page, "Password").fill(typed);
      assert.deepEqual(await page.locator(".rules .met").allTextContents(), met, typed);
    }
  });

  it("shows and hides a password, and offers that only with JavaScript", async (t) => {
    const page = await openTab(t);
    await page.goto("/auth/login");
    const [input, eye] = [field(page, "Password"), button(page, "Show password")];
    const state = async () => [await input.getAttribute("type"), await eye.getAttribute("aria-pressed")];
    assert.deepEqual(await state(), ["password", "false"]);
    await eye.click();
    assert.deepEqual(await state(), ["text", "true"]);
    await eye.click();
    assert.deepEqual(await state(), ["password", "false"]);

    const plain = await openTab(t, NO_SCRIPT);
    await plain.goto("/auth/login");
    const buttons = ["Sign in", ...(isRealAuth ? ["Continue without an account"] : [])];
    assert.deepEqual(await plain.getByRole("button").allTextContents(), buttons);
  });

  it("tells password managers what each field is", async (t) => {
    const page = await openTab(t);
    for (const [path, expected] of Object.entries({
      "/auth/login": [isRealAuth ? "username webauthn" : "username", "current-password"],
      "/auth/register": ["email", "nickname", "new-password"],
      "/auth/forgot-password": ["email"],
      "/auth/reset-password?token_hash=unspent": ["new-password"],
    })) {
      await page.goto(path);
      const found = await page
        .locator(".control input")
        .evaluateAll((inputs) => inputs.map((input) => input.autocomplete));
      assert.deepEqual(found, expected, path);
    }
  });

  it("puts each error under its field and keeps what was typed, except the password", async (t) => {
    const page = await openTab(t);
    await page.goto("/auth/register");
    await submit(page, "Create account", {
      "E-mail": "ada@nowhere",
      "Username (optional)": "a b",
      Password: "lowercase",
    });
    for (const [label, kept, error] of [
      ["E-mail", "ada@nowhere", /e-mail address/],
      ["Username (optional)", "a b", /3 to 20 letters/],
      ["Password", "", /an upper-case letter, a digit/],
    ]) {
      assert.equal(await field(page, label).inputValue(), kept);
      assert.match(await errorUnder(field(page, label)), error);
    }
    await auditAtBothWidths(page, "register-errors");
    assert.equal(await page.evaluate(() => document.activeElement.name), "email");
  });

  it("signs in by username, and remembers for 30 days when asked", async (t) => {
    const username = unique("ada");
    const { page, user } = await signedOutTab(t, PHONE, { username });
    await page.goto("/auth/login");
    await submit(page, "Sign in", { "E-mail or username": username, Password: "Wrong-one-1", "Remember me": true });
    assert.equal(await field(page, "E-mail or username").inputValue(), username);
    assert.ok(await field(page, "Remember me").isChecked());
    await submit(page, "Sign in", { Password: PASSWORD });
    assert.equal(await signedInAs(page), user.email);
    const { expires } = (await page.context().cookies()).find(({ name }) => name === "refresh_token");
    assert.ok(expires - Date.now() / 1000 > 29 * 86400);
  });

  it("drops a success message after 5 s and keeps an error until it is dismissed, without JavaScript", async (t) => {
    const failed = await openTab(t, NO_SCRIPT);
    await failed.goto("/auth/login");
    await signIn(failed, newEmail());

    const page = await openTab(t, NO_SCRIPT);
    await page.goto("/auth/logout");
    await submit(page, "Sign out");
    await page.getByRole("status").waitFor();
    await page.getByRole("status").waitFor({ state: "hidden" });
    const shownFor = await page.evaluate(() => performance.now());
    assert.ok(shownFor >= 5000, `gone after ${shownFor} ms`);
    assert.equal(await style(page.locator(".notice"), "animationDelay"), "5s");

    assert.ok(await failed.getByRole("alert").isVisible());
    await field(failed, "Dismiss").click();
    assert.ok(await failed.getByRole("alert").isHidden());
  });

  it("fills the screen below 768 px, and is a centred card from there", async (t) => {
    const page = await openTab(t);
    await page.goto("/auth/login");
    for (const [width, card] of [
      [320, [0, 320]],
      [767, [0, 767]],
      [768, [164, 440]],
    ]) {
      await page.setViewportSize({ width, height: 900 });
      const box = await page.getByRole("main").boundingBox();
      assert.deepEqual([box.x, box.width], card);
    }
  });
});

describe("settings", { concurrency: 2 }, () => {
  it("brands the pages with a name, a logo, an accent and a stylesheet from another origin", async (t) => {
    const assets = await listen((request, response) =>
      request.url === "/logo.svg"
        ? response
            .setHeader("content-type", "image/svg+xml")
            .end(
              `<svg xmlns="http://www.w3.org/2000/svg" width="32" height="32"><circle cx="16" cy="16" r="16" fill="#fc0"/></svg>`,
            )
        : response.setHeader("content-type", "text/css").end(":root { --radius: 2px; }"),
    );
    t.after(assets.stop);
    const settings = {
      "pages.app_name": "Tom & <Co>",
      "pages.accent_color": "#fc0",
      "pages.logo_url": `http://127.0.0.1:${assets.port}/logo.svg`,
      "pages.stylesheet_url": `http://127.0.0.1:${assets.port}/brand.css`,
    };
    const page = await openTab(t, { baseURL: await replica(t, { settings }) });
    await page.goto("/auth/login");
    assert.equal(await page.title(), "Sign in · Tom & <Co>");
    assert.equal(
      await link(page, "Tom & <Co>")
        .locator("img")
        .evaluate((image) => image.naturalWidth),
      32,
    );
    const drawn = ["backgroundColor", "color", "borderRadius"].map((name) => style(button(page, "Sign in"), name));
    assert.deepEqual(await Promise.all(drawn), ["rgb(255, 204, 0)", "rgb(0, 0, 0)", "2px"]);
    await auditAtBothWidths(page, "branded");
  });

  it("leaves out the ways in that are switched off", async (t) => {
    const ways = ["password_login", "magic_link", "passkeys", "anonymous", "phone", "sso"];
    const settings = Object.fromEntries(ways.map((way) => [`auth.${way}`, false]));
    const page = await openTab(t, { baseURL: await replica(t, { settings }) });
    await page.goto("/auth/login");
    assert.equal(await page.locator("form").count(), 0);
    const providers = ["Continue with GitHub", ...(isRealAuth ? [] : ["Continue with Google"])];
    assert.deepEqual((await page.locator("section a").allInnerTexts()).sort(), providers);
  });
});
