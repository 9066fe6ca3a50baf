import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { auditAtBothWidths } from "./support/audit.js";
import { PASSWORD, banner, clickOnOtherSite, consent, follow, hasHeading, landsOn, mailTo } from "./support/people.js";
import { newEmail, notice, signIn, signedInAs, signedInTab, signedOutTab, submit } from "./support/people.js";
import { NO_SCRIPT, openTab, replica, world } from "./support/world.js";

const NEXT = "/auth/account?tab=tokens";
const withNext = (path, next = NEXT) => `${path}?next=${encodeURIComponent(next)}`;

describe("navigation", { concurrency: 2 }, () => {
  it("sends a signed-in visitor on from login and register", async (t) => {
    const { page } = await signedInTab(t);
    for (const path of ["/auth/login", "/auth/register"]) {
      await page.goto(withNext(path));
      await landsOn(page, NEXT);
      await page.goto(path);
      await landsOn(page, "/");
    }
  });

  it("lets a signed-in user follow a link from another site to a protected page", async (t) => {
    const url = await replica(t, { routes: `[[routes]]\npath = "/members/"\nupstream = "${world.otherSite}"` });
    const { page } = await signedInTab(t, NO_SCRIPT);
    await clickOnOtherSite(page, `<a href="${url}/members/?html=%3Ch1%3EMembers%3C/h1%3E">A route</a>`);
    await hasHeading(page, "Members");
    await clickOnOtherSite(page, `<a href="${url}/auth/account">A page</a>`);
    await hasHeading(page, "Your account");
    await clickOnOtherSite(page, `<a href="${url}${withNext("/auth/login")}">Sign in</a>`);
    await landsOn(page, url + NEXT);
  });

  it("brings a signed-out visitor from another site to login, and back", async (t) => {
    const { page, user } = await signedOutTab(t);
    await clickOnOtherSite(page, `<a href="${world.stack.url}${NEXT}">Tokens</a>`);
    await hasHeading(page, "Sign in");
    await signIn(page, user.email);
    await landsOn(page, NEXT);
  });

  it("follows next to an allowed origin, and nowhere else", async (t) => {
    const { page, user } = await signedOutTab(t);
    await page.goto(withNext("/auth/login", `${world.allowedOrigin}/app`));
    await signIn(page, user.email);
    await landsOn(page, `${world.allowedOrigin}/app`);
    const host = new URL(world.otherSite).host;
    for (const foreign of [world.otherSite, `//${host}`, `/\\${host}`, `/\t/${host}`, "javascript:alert(1)"]) {
      await page.goto(withNext("/auth/login", foreign));
      assert.equal(new URL(page.url()).origin, world.stack.url, foreign);
    }
  });

  it("keeps next through a refused consent and a wrong password", async (t) => {
    const { page, user } = await signedOutTab(t);
    await page.goto(withNext("/auth/login"));
    await follow(page, "Continue with GitHub");
    await consent(page, user.email, "Cancel");
    assert.match(await banner(page), /did not sign you in/);
    await auditAtBothWidths(page, "login-error");
    await signIn(page, user.email, "Not-the-password-1");
    await signIn(page, user.email);
    await landsOn(page, NEXT);
  });

  it("keeps next through a second confirmation mail and its code", async (t) => {
    const [page, email] = [await openTab(t), newEmail()];
    await page.goto(withNext("/auth/register"));
    await submit(page, "Create account", { "E-mail": email, Password: PASSWORD });
    await follow(page, "Back to sign in");
    await signIn(page, email);
    assert.match(await banner(page), /Confirm your e-mail/);
    await follow(page, "Send the confirmation again");
    await submit(page, "Send a new mail", { "E-mail": email });
    const { link } = await mailTo(email, "signup");
    await submit(page, "Send it again");
    assert.ok(await notice(page));
    const again = await mailTo(email, "signup");
    assert.notEqual(again.link, link);
    await submit(page, "Confirm", { "Six-digit code": again.code });
    await landsOn(page, NEXT);
  });

  it("explains a link that was used, and offers a new one", async (t) => {
    const { page, user } = await signedOutTab(t);
    await page.goto((await mailTo(user.email, "signup")).link);
    await submit(page, "Confirm");
    assert.match(await banner(page), /wrong, used or expired/);
    await auditAtBothWidths(page, "link-used");

    await page.goto("/auth/confirm?token_hash=0123456789abcdef&type=magiclink");
    await submit(page, "Sign me in");
    assert.match(await banner(page), /wrong, used or expired/);
    await submit(page, "Send me a link", { "E-mail": user.email });
    await submit(page, "Sign in", { "Six-digit code": (await mailTo(user.email, "magiclink")).code });
    assert.equal(await signedInAs(page), user.email);
  });

  it("refuses a form that another site posts", async (t) => {
    const { page, user } = await signedInTab(t);
    const form = `<form method="post" action="${world.stack.url}/auth/logout"><button>Go</button></form>`;
    await page.goto(`${world.unlistedOrigin}/?html=${encodeURIComponent(form)}`);
    await submit(page, "Go");
    await hasHeading(page, "Not allowed");
    assert.equal(await signedInAs(page), user.email);
  });
});
