// What makes the pages pleasant: recent proof, messages, focus, branding, captchas and outages.

import assert from "node:assert/strict";
import { request as httpRequest } from "node:http";
import { describe, it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { auditAtBothWidths } from "./support/audit.js";
import { NEW_PASSWORD, PASSWORD, button, errorUnder, field, follow } from "./support/people.js";
import { hasHeading, landsOn, link, mailTo, newEmail, notice, post, read, signIn } from "./support/people.js";
import { signedInAs, signedInTab, signedOutTab, submit } from "./support/people.js";
import { eventually, isRealAuth, listen, needsRealAuth } from "./support/servers.js";
import { inboxOf, settingOf, wrongCode } from "./support/ways-in.js";
import { openTab, replica, world } from "./support/world.js";

const ACCOUNT = "/auth/account";
const SECURITY = "/auth/account?tab=security";
const TOKENS = "/auth/account?tab=tokens";
const CODE = "Six-digit code";

const tokens = async (page) => (await read(page, "/api/user/tokens")).map(({ name, scope }) => [name, scope]);
const hasFocus = (input) => input.and(input.page().locator(":focus")).waitFor();
const lead = (page) => page.locator(".lead").allTextContents();
const tabWith = async (t, settings) => openTab(t, { baseURL: await replica(t, { settings }) });

describe("pages: confirming that it is you", { concurrency: 2 }, () => {
  const RECENT_SECONDS = 3;

  /** The pages ask for proof even where the JSON API does not. */
  async function askedForProof(t) {
    const settings = { "auth.recent_sign_in_seconds": RECENT_SECONDS, "auth.reauthenticate": false };
    const { page, user } = await signedInTab(t, { baseURL: await replica(t, { settings }) });
    await sleep(RECENT_SECONDS * 1000 + 100);
    await page.goto(TOKENS);
    await submit(page, "Create token", { Name: `Ann's "backup"`, Scope: { value: "write" } });
    await hasHeading(page, "Confirm that it is you");
    assert.deepEqual(await tokens(page), []);
    return { page, user };
  }

  async function hasTypedToken(page) {
    await hasHeading(page, `Token for Ann's "backup"`);
    assert.deepEqual(await tokens(page), [[`Ann's "backup"`, "write"]]);
  }

  it("takes the password, and then makes the token that was typed", async (t) => {
    const { page } = await askedForProof(t);
    await auditAtBothWidths(page, "proof");
    await submit(page, "Continue", { "Current password": "Wrong-one-1" });
    assert.match(await errorUnder(field(page, "Current password")), /not your current password/);
    assert.ok(!(await page.content()).includes("Wrong-one-1"));
    await submit(page, "Continue", { "Current password": PASSWORD });
    await hasTypedToken(page);
  });

  it("takes a mailed code instead", needsRealAuth, async (t) => {
    const { page, user } = await askedForProof(t);
    await submit(page, "Mail me a code");
    await auditAtBothWidths(page, "proof-code");
    const { html } = await eventually("the code", async () =>
      (await inboxOf(user.email)).find(({ subject }) => subject.endsWith("Your security code")),
    );
    const [, code] = />(\d{6})</.exec(html);
    await submit(page, "Continue", { [CODE]: wrongCode(code) });
    assert.match(await errorUnder(field(page, CODE)), /wrong or has expired/);
    await submit(page, "Continue", { [CODE]: code });
    await hasTypedToken(page);
  });
});

describe("pages: forms", { concurrency: 2 }, () => {
  it("copies a new token, and makes no second one on a reload", async (t) => {
    const { page } = await signedInTab(t, { permissions: ["clipboard-read", "clipboard-write"] });
    await page.goto(TOKENS);
    await submit(page, "Create token", { Name: "Backup" });
    const token = await page.locator(".secret").textContent();
    await button(page, "Copy").click();
    await button(page, "Copied").waitFor();
    assert.equal(await page.evaluate(() => navigator.clipboard.readText()), token);

    await page.reload();
    assert.ok(!(await page.content()).includes(token));
    assert.deepEqual(await tokens(page), [["Backup", "read"]]);
  });

  it("starts in the first field, or in the one that is wrong", async (t) => {
    const page = await openTab(t);
    for (const [path, label] of [
      ["/auth/login", "E-mail or username"],
      ["/auth/forgot-password", "E-mail"],
      ["/auth/magic-link", "E-mail"],
      ["/auth/register", "E-mail"],
    ]) {
      await page.goto(path);
      await hasFocus(field(page, label));
    }
    await submit(page, "Create account", { "E-mail": newEmail(), Password: "short" });
    await hasFocus(field(page, "Password"));
    await submit(page, "Create account", { Password: PASSWORD });
    await hasFocus(field(page, CODE));
  });

  it("marks empty fields in the page, and sends nothing", async (t) => {
    const page = await openTab(t);
    await page.goto("/auth/register");
    let posts = 0;
    page.on("request", (request) => (posts += Number(request.method() === "POST")));
    const [email, password] = [field(page, "E-mail"), field(page, "Password")];
    await button(page, "Create account").click();
    for (const input of [email, password]) assert.equal(await errorUnder(input), "Fill this in.");
    await hasFocus(email);
    await auditAtBothWidths(page, "inline-errors");

    await email.fill("no-address");
    assert.deepEqual([await email.getAttribute("aria-invalid"), await page.locator(".error").count()], [null, 1]);
    assert.equal(posts, 0);
    // The server judges the rest, in the page's language.
    await submit(page, "Create account", { Password: PASSWORD });
    assert.match(await errorUnder(email), /Enter an e-mail address/);
  });

  it("asks for the password twice only with pages.confirm_password", async (t) => {
    const page = await tabWith(t, { "pages.confirm_password": true });
    await page.goto(`${world.stack.url}/auth/register`);
    assert.equal(await field(page, "Confirm password").count(), 0);
    await page.goto("/auth/register");
    await auditAtBothWidths(page, "register-twice");
    const typed = { "E-mail": newEmail(), Password: PASSWORD };
    await submit(page, "Create account", { ...typed, "Confirm password": NEW_PASSWORD });
    assert.equal(await errorUnder(field(page, "Confirm password")), "The two passwords differ.");
    await submit(page, "Create account", { ...typed, "Confirm password": PASSWORD });
    await hasHeading(page, "Check your mail");
  });

  it("offers the example's currencies, and refuses any other", async (t) => {
    const { page } = await signedInTab(t);
    await page.goto(ACCOUNT);
    const currency = field(page, "Currency");
    assert.deepEqual(await currency.locator("option").allTextContents(), ["USD", "EUR", "GBP", "JPY"]);
    await currency.evaluate((select) => select.add(new Option("ZZZ", "zzz")));
    await submit(page, "Save preferences", { Currency: { value: "zzz" } });
    assert.match(await errorUnder(currency), /usd, eur, gbp, jpy/);
    const reply = await page.request.patch("/api/user/preferences", { data: { default_currency: "zzz" } });
    assert.equal(reply.status(), 400);
    assert.equal((await read(page, "/api/user/preferences")).default_currency, "usd");
  });
});

describe("pages: saying what has happened", { concurrency: 2 }, () => {
  it("shows the address that waits to be confirmed", async (t) => {
    const [{ page, user }, moved] = [await signedInTab(t), newEmail()];
    await page.goto(SECURITY);
    await submit(page, "Change address", { "New e-mail": moved });
    await submit(page, "Continue", { "Current password": PASSWORD });
    await page.reload();
    await page.getByText(`${moved} is waiting to be confirmed`).waitFor();
    assert.ok((await lead(page)).includes(user.email));
    await auditAtBothWidths(page, "pending-address");
  });

  /** Stops the page's timer, so that there is time to audit it, and then lets it run out. */
  async function announces(page, news, send) {
    await page.addInitScript(() => {
      const start = window.setTimeout;
      window.setTimeout = (run, ms) => (String(run).includes("location") ? (window.moveOn = run) : start(run, ms));
    });
    await page.reload();
    await send();
    await hasHeading(page, news);
    await auditAtBothWidths(page, news.toLowerCase().replaceAll(" ", "-"));
    await page.evaluate(() => window.moveOn());
    await landsOn(page, "/");
  }

  it("says “E-mail confirmed” on the way to the app", async (t) => {
    const [page, email] = [await openTab(t), newEmail()];
    await post(page, "/api/auth/register", { email, password: PASSWORD });
    await page.goto((await mailTo(email, "signup")).link);
    await announces(page, "E-mail confirmed", () => submit(page, "Confirm"));
    assert.equal(await signedInAs(page), email);
  });

  it("says “Your new password is saved” on the way to the app", async (t) => {
    const { page, user } = await signedOutTab(t);
    await post(page, "/api/auth/forgot-password", { email: user.email });
    await page.goto((await mailTo(user.email, "recovery")).link);
    const send = () => submit(page, "Set password", { "New password": NEW_PASSWORD });
    await announces(page, "Your new password is saved", send);
    assert.equal(await signedInAs(page), user.email);
  });

  it("says it as a notice where the next page is Postern's own", async (t) => {
    const [page, email] = [await openTab(t), newEmail()];
    await page.goto(`/auth/register?next=${ACCOUNT}`);
    await submit(page, "Create account", { "E-mail": email, Password: PASSWORD });
    await submit(page, "Confirm", { [CODE]: (await mailTo(email, "signup")).code });
    await landsOn(page, ACCOUNT);
    assert.equal(await notice(page), "E-mail confirmed");
  });

  it("says why the login page is shown, and welcomes back those whom it knows", async (t) => {
    const [{ page: known, user }, page] = [await signedOutTab(t), await openTab(t)];
    await known.goto("/auth/login");
    assert.deepEqual(await lead(known), ["Welcome back."]);
    await page.goto("/auth/login");
    assert.deepEqual(await lead(page), []);
    await page.goto(ACCOUNT);
    assert.deepEqual(await lead(page), ["Sign in to continue."]);
    await signIn(page, user.email);
    assert.equal(await notice(page), "Welcome back.");

    await post(known, "/api/auth/login", { email: user.email, password: PASSWORD });
    await post(known, "/api/auth/logout", { scope: "others" });
    await page.goto(ACCOUNT);
    assert.deepEqual(await lead(page), ["Your session has ended. Sign in again to continue."]);
    await auditAtBothWidths(page, "login-session-ended");
  });

  it("shows an outage with its request id, and a way to try again", async (t) => {
    let isDown = false;
    const auth = new URL(settingOf(world.stack, "auth_url"));
    const relay = await listen((request, response) => {
      if (isDown) return response.writeHead(503).end();
      const { method, headers, url: path } = request;
      const onward = httpRequest(auth.origin, { method, headers, path }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      );
      request.pipe(onward.on("error", () => response.destroy()));
    });
    t.after(relay.stop);
    const settings = { "supabase.auth_url": `http://127.0.0.1:${relay.port}${auth.pathname}` };
    // The replica takes the stack's cookie, and so has nothing of Auth's in its cache.
    const [url, { page }] = [await replica(t, { settings }), await signedInTab(t)];

    isDown = true;
    const reply = await page.goto(url + SECURITY);
    assert.equal(reply.status(), 503);
    await hasHeading(page, "We will be back shortly");
    assert.equal(await page.locator(".hint code").textContent(), reply.headers()["x-request-id"]);
    await auditAtBothWidths(page, "unavailable");

    isDown = false;
    await eventually("Auth", async () => (await fetch(`${url}/api/auth/settings`)).ok);
    await follow(page, "Try again");
    await landsOn(page, url + SECURITY);
    await hasHeading(page, "Your account");
  });
});

describe("pages: their look", { concurrency: 2 }, () => {
  it("takes the saved theme over the device's", async (t) => {
    const { page } = await signedInTab(t);
    const isDark = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128);
    await page.goto(ACCOUNT);
    for (const [theme, colorScheme, wanted] of [
      ["light", "dark", false],
      ["system", "dark", true],
      ["system", "light", false],
      ["dark", "light", true],
    ]) {
      await page.emulateMedia({ colorScheme });
      await submit(page, "Save preferences", { Theme: { value: theme } });
      assert.equal(await isDark(), wanted, `${theme} on a ${colorScheme} device`);
    }
    await follow(page, "Security");
    assert.equal(await isDark(), true);
    await auditAtBothWidths(page, "saved-dark-theme");
  });

  it("links to the terms and the privacy policy, if there are any", async (t) => {
    const privacy = `${world.otherSite}/privacy`;
    const page = await tabWith(t, { "pages.terms_url": "/terms", "pages.privacy_url": privacy });
    await page.goto(`${world.stack.url}/auth/register`);
    assert.equal(await page.getByText(/terms of service|privacy policy/i).count(), 0);
    for (const path of ["/auth/login", "/auth/register"]) {
      await page.goto(path);
      assert.equal(await link(page, "Terms of service").getAttribute("href"), "/terms");
      assert.equal(await link(page, "Privacy policy").getAttribute("href"), privacy);
    }
    await page.getByText("By creating an account, you accept the terms of service.").waitFor();
    await auditAtBothWidths(page, "register-terms");
  });

  it("has as its icon the favicon, or else the logo, or else a mark in the accent colour", async (t) => {
    const page = await openTab(t);
    const iconAt = async (url) => {
      await page.goto(`${url}/auth/login`);
      return page.locator("link[rel=icon]").getAttribute("href");
    };
    const own = `${world.stack.url}/icon.svg?tab`;
    assert.equal(await iconAt(await replica(t, { settings: { "pages.favicon_url": own } })), own);
    // The CSP must admit its origin.
    await page.evaluate((src) => Object.assign(new Image(), { src }).decode(), own);
    assert.equal(await iconAt(world.stack.url), "/icon.svg");

    const plain = await replica(t, { settings: { "pages.logo_url": " ", "pages.accent_color": "#aa3300" } });
    const mark = plain + (await iconAt(plain));
    await page.evaluate((src) => Object.assign(new Image(), { src }).decode(), mark);
    assert.match(await (await page.request.get(mark)).text(), /#aa3300/);
  });

  it("puts Google first, and gives each provider its logo", { skip: isRealAuth && "needs lite" }, async (t) => {
    const page = await openTab(t);
    for (const path of ["/auth/login", "/auth/register"]) {
      await page.goto(path);
      const providers = page.locator(".providers a");
      assert.deepEqual(await providers.allInnerTexts(), ["Continue with Google", "Continue with GitHub"]);
      assert.ok(await providers.first().locator("svg.icon-google").isVisible());
      assert.ok(await providers.last().locator("svg.icon-github").isVisible());
    }
    await auditAtBothWidths(page, "register-google");
  });
});

describe("pages: captchas", { concurrency: 2 }, () => {
  const VENDORS = {
    turnstile: ["https://challenges.cloudflare.com/turnstile/v0/api.js", "cf-turnstile", "input"],
    hcaptcha: ["https://js.hcaptcha.com/1/api.js?hl=en", "h-captcha", "textarea"],
  };

  /** Runs in the page, as the vendor's script. It draws a frame from its own origin, and answers at once. */
  function drawWidget(className, tag) {
    const src = new URL("/frame", document.currentScript.src);
    const draw = () => {
      const widget = document.querySelector(`.${className}`);
      const answer = { name: `${className}-response`, value: `solved-${widget.dataset.sitekey}`, hidden: true };
      widget.append(
        Object.assign(document.createElement("iframe"), { src, title: "Captcha", width: 250, height: 65 }),
        Object.assign(document.createElement(tag), answer),
      );
    };
    if (document.readyState === "loading") addEventListener("DOMContentLoaded", draw);
    else draw();
  }

  for (const [vendor, [script, className, tag]] of Object.entries(VENDORS)) {
    it(`${vendor}: draws the widget, and sends its answer as captcha_token`, async (t) => {
      const page = await tabWith(t, { "pages.captcha": vendor, "pages.captcha_site_key": "site-key" });
      const { user } = await signedInTab(t);
      // Everything that is not local is answered here, so nothing leaves the machine.
      await page.route(
        (url) => url.hostname !== "localhost",
        (route) =>
          route.request().url() === script
            ? route.fulfill({ contentType: "text/javascript", body: `(${drawWidget})("${className}", "${tag}")` })
            : route.fulfill({ contentType: "text/html", body: "<title>Captcha</title>Solved" }),
      );
      const posted = [];
      page.on("request", (request) => {
        if (request.isNavigationRequest() && request.method() === "POST") posted.push(request.postDataJSON());
      });
      async function solve(path) {
        await page.goto(path);
        await page.frameLocator(".captcha iframe").getByText("Solved").waitFor();
        assert.equal(await page.locator(".captcha").count(), 1);
      }

      await solve("/auth/register");
      await submit(page, "Create account", { "E-mail": newEmail(), Password: PASSWORD });
      await hasHeading(page, "Check your mail");
      await solve(`/auth/login?next=${ACCOUNT}`);
      await auditAtBothWidths(page, `login-${vendor}`);
      await signIn(page, user.email);
      assert.equal(await signedInAs(page), user.email);
      assert.equal(await page.locator("script[src^=https]").count(), 0, "a page with no captcha loads no script");
      // This form has no widget of its own.
      if (isRealAuth) {
        await submit(page, "Sign out");
        await solve(`/auth/login?next=${ACCOUNT}`);
        await submit(page, "Continue without an account");
        await hasHeading(page, "Create your account");
      }
      const guarded = ["register", "login", ...(isRealAuth ? ["anonymous"] : [])];
      assert.deepEqual(
        posted.filter((form) => form?.action).map((form) => [form.action, form.captcha_token]),
        guarded.map((action) => [action, "solved-site-key"]),
      );
    });
  }
});
