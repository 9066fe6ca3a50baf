// Each way in, from start to finish, on a phone, on a desktop and with JavaScript off.

import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { audit } from "./support/audit.js";
import {
  NEW_PASSWORD,
  PASSWORD,
  clickOnOtherSite,
  consent,
  errorUnder,
  field,
  follow,
  hasHeading,
} from "./support/people.js";
import { landsOn, mailTo, newEmail, notice, press, row, session, signIn, signedInAs } from "./support/people.js";
import { signedOutTab, submit } from "./support/people.js";
import { isRealAuth, startStack } from "./support/servers.js";
import { DESKTOP, NO_SCRIPT, PHONE, openTab } from "./support/world.js";

const NEXT = "/auth/account?tab=sessions&from=a%20b";
const LOGIN = `/auth/login?next=${encodeURIComponent(NEXT)}`;

for (const device of [PHONE, DESKTOP, NO_SCRIPT]) {
  describe(`journeys: ${device.name}`, { concurrency: 2 }, () => {
    it("register, inbox, confirm, account, sign out, sign in", async (t) => {
      const [page, email] = [await openTab(t, device), newEmail()];
      await page.goto(NEXT);
      await hasHeading(page, "Sign in");
      await audit(page, "login");
      await follow(page, "Create an account");
      await audit(page, "register");
      await submit(page, "Create account", { "E-mail": email, Password: PASSWORD });
      await hasHeading(page, "Check your mail");
      await audit(page, "check-mail");
      assert.equal(await signedInAs(page), null);

      await mailTo(email, "signup");
      await page.goto("/dev/mail");
      await audit(page, "inbox");
      await press(row(page, email).getByRole("link"));
      await follow(page, "Confirm my address");
      await audit(page, "confirm");
      await submit(page, "Confirm");
      await landsOn(page, NEXT);
      await follow(page, "Profile");
      await page.getByText(`Signed in as ${email}.`).waitFor();
      await audit(page, "account-profile");

      await page.goto("/auth/logout");
      await audit(page, "logout");
      assert.equal(await signedInAs(page), email, "a GET signs no one out");
      await submit(page, "Sign out");
      await landsOn(page, "/auth/login");
      assert.match(await notice(page), /signed out/);
      assert.equal(await signedInAs(page), null);

      await page.goto(LOGIN);
      await signIn(page, email);
      await landsOn(page, NEXT);
      await submit(page, "Sign out");
      assert.equal(await signedInAs(page), null);
    });

    it("OAuth through another site lands signed in at the first try", async (t) => {
      const [page, email] = [await openTab(t, device), newEmail()];
      await page.goto(LOGIN);
      await follow(page, "Continue with GitHub");
      const shown = [];
      page.on("request", (request) => shown.push(new URL(request.url()).pathname));
      await consent(page, email);
      await landsOn(page, NEXT);
      await hasHeading(page, "Where you are signed in");
      assert.ok(shown.includes("/api/auth/callback") && !shown.includes("/auth/login"), shown.join(" "));
      assert.equal(await signedInAs(page), email);
      const cookies = (await page.context().cookies()).map(({ name, httpOnly, sameSite }) => [
        name,
        httpOnly,
        sameSite,
      ]);
      assert.deepEqual(cookies.sort(), [
        ["access_token", true, "Strict"],
        ["postern_known", true, "Lax"],
        ["refresh_token", true, "Strict"],
      ]);
    });

    it("a reset link clicked on another site survives a rejected password", async (t) => {
      const { page, user } = await signedOutTab(t, device);
      await page.goto(LOGIN);
      await follow(page, "Forgot password?");
      await audit(page, "forgot-password");
      await submit(page, "Send reset link", { "E-mail": user.email });
      await audit(page, "reset-sent");
      await clickOnOtherSite(page, (await mailTo(user.email, "recovery")).html);
      await submit(page, "Set password", { "New password": "short" });
      assert.match(await errorUnder(field(page, "New password")), /at least 8 characters/);
      await audit(page, "reset-password");
      await submit(page, "Set password", { "New password": PASSWORD });
      assert.match(await errorUnder(field(page, "New password")), /not used recently/);
      await submit(page, "Set password", { "New password": NEW_PASSWORD });
      await landsOn(page, NEXT);

      await submit(page, "Sign out");
      await signIn(page, user.email, NEW_PASSWORD);
      assert.equal(await signedInAs(page), user.email);
    });

    it("a magic link works by its code, and by its link on another site", async (t) => {
      const { page, user } = await signedOutTab(t, device);
      await page.goto(LOGIN);
      await follow(page, "Sign in with a mailed link");
      await audit(page, "magic-link");
      await submit(page, "Send me a link", { "E-mail": user.email });
      const { code } = await mailTo(user.email, "magiclink");
      await submit(page, "Sign in", { "Six-digit code": code === "000000" ? "111111" : "000000" });
      assert.match(await errorUnder(field(page, "Six-digit code")), /wrong/);
      await audit(page, "magic-code");
      await submit(page, "Sign in", { "Six-digit code": code });
      await landsOn(page, NEXT);
      await submit(page, "Sign out");

      await page.goto(LOGIN.replace("login", "magic-link"));
      await submit(page, "Send me a link", { "E-mail": user.email });
      await page.context().clearCookies();
      await clickOnOtherSite(page, (await mailTo(user.email, "magiclink")).html);
      assert.equal(await signedInAs(page), null, "opening the link spends nothing");
      await submit(page, "Sign me in");
      await landsOn(page, NEXT);
      assert.equal(await signedInAs(page), user.email);
    });

    it("first-run setup makes the administrator, then is gone", async (t) => {
      const stack = await startStack();
      t.after(stack.stop);
      const [page, email] = [await openTab(t, { ...device, baseURL: stack.url }), newEmail("admin")];
      await page.goto("/auth/setup");
      await audit(page, "setup");
      const twice = (password) => ({ Password: password, "Confirm password": password });
      await submit(page, "Create administrator", { "Setup code": "0000", "E-mail": email, ...twice(PASSWORD) });
      assert.match(await errorUnder(field(page, "Setup code")), /not the code/);
      await submit(page, "Create administrator", { "Setup code": stack.setupCode, ...twice("Eleven-ch-1") });
      assert.match(await errorUnder(field(page, "Password")), /at least 12 characters/);
      await submit(page, "Create administrator", { Password: PASSWORD, "Confirm password": NEW_PASSWORD });
      assert.match(await errorUnder(field(page, "Confirm password")), /differ/);
      await submit(page, "Create administrator", twice(PASSWORD));
      if (!isRealAuth) {
        await clickOnOtherSite(page, (await mailTo(email, "signup", stack.url)).html);
        await submit(page, "Confirm");
      }
      await landsOn(page, "/auth/admin");
      assert.deepEqual((await session(page)).user.roles, ["admin"]);
      assert.equal((await page.goto("/auth/setup")).status(), 404);
      await audit(page, "not-found");
    });
  });
}
