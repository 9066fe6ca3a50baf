// Each kind of mail, as its reader sees it.

import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, it } from "node:test";
import axe from "axe-core";
import { PASSWORD, adminTab, link, newEmail, post, signedInTab, signedOutTab } from "./support/people.js";
import { eventually, needsRealAuth } from "./support/servers.js";
import { inboxOf } from "./support/ways-in.js";
import { DESKTOP, PHONE, openTab, world } from "./support/world.js";

/** The example app's name. */
const APP = "Keep";
const screenshots = process.env.POSTERN_TEST_SCREENSHOTS;

const toSignedOutUser = (path) => async (t) => {
  const { page, user } = await signedOutTab(t);
  await post(page, path, { email: user.email });
  return user.email;
};

/** `send` has one sent, and returns its reader's address. */
const KINDS = {
  confirmation: {
    subject: "Confirm your address",
    action: ["Confirm my address", "/auth/confirm", "signup"],
    life: "24 hours",
    hasCode: true,
    send: async (t) => (await signedInTab(t)).user.email,
  },
  recovery: {
    subject: "Reset your password",
    action: ["Choose a new password", "/auth/reset-password", "recovery"],
    life: "1 hour",
    send: toSignedOutUser("/api/auth/forgot-password"),
  },
  "magic-link": {
    subject: "Your sign-in link",
    action: ["Sign me in", "/auth/confirm", "magiclink"],
    life: "1 hour",
    hasCode: true,
    send: toSignedOutUser("/api/auth/magic-link"),
  },
  "email-change": {
    subject: "Confirm your new address",
    action: ["Confirm the change", "/auth/confirm", "email_change"],
    life: "24 hours",
    says: /Someone asked to use moved_\w+@example\.com as/,
    async send(t) {
      const { page, user } = await signedInTab(t);
      await post(page, "/api/user/email", { email: newEmail("moved"), current_password: PASSWORD });
      return user.email;
    },
  },
  invite: {
    options: needsRealAuth,
    subject: "You are invited",
    action: ["Accept the invitation", "/auth/confirm", "invite"],
    life: "24 hours",
    async send(t) {
      const [{ page }, email] = [await adminTab(t), newEmail("invited")];
      await post(page, "/api/admin/users", { email });
      return email;
    },
  },
  reauthentication: {
    options: needsRealAuth,
    subject: "Your security code",
    life: "10 minutes",
    hasCode: true,
    async send(t) {
      const { page, user } = await signedInTab(t);
      await post(page, "/api/user/reauthenticate/code", {});
      return user.email;
    },
  },
};

/** Runs in the page. */
async function faults() {
  const { violations } = await window.axe.run({ resultTypes: ["violations"] });
  const found = violations.map(({ id, nodes }) => `${id}: ${nodes.map((node) => node.html.slice(0, 80)).join(" | ")}`);
  const { scrollWidth, clientWidth } = document.documentElement;
  if (scrollWidth > clientWidth) found.push(`scrolls sideways: ${scrollWidth} px in ${clientWidth}`);
  for (const image of document.images) if (!image.naturalWidth) found.push(`broken image: ${image.src}`);
  return found;
}

/** The inbox shows a mail in a sandbox, where axe cannot run. */
async function auditMail(t, html, name) {
  const page = await openTab(t);
  await page.goto(world.unlistedOrigin);
  await page.setContent(html);
  await page.evaluate(axe.source);
  for (const device of [PHONE, DESKTOP]) {
    await page.setViewportSize(device.viewport);
    if (screenshots) await page.screenshot({ path: join(screenshots, `${name}-${device.name}.png`), fullPage: true });
    assert.deepEqual(await page.evaluate(faults), [], `${name} on a ${device.name}`);
  }
}

describe("mails", { concurrency: 2 }, () => {
  for (const [kind, { options = {}, subject, action, life, hasCode = false, says, send }] of Object.entries(KINDS)) {
    it(`${kind}: names the app, says how long it lasts, and is accessible`, options, async (t) => {
      const [to, page] = [await send(t), await openTab(t)];
      const mail = await eventually(`"${subject}"`, async () =>
        (await inboxOf(to)).find((mail) => mail.subject.includes(subject)),
      );
      assert.equal(mail.subject, `${APP}: ${subject}`);

      await page.goto(`/dev/mail?show=${mail.index}`);
      const text = await page.locator("body").innerText();
      assert.equal(await page.locator("h1").textContent(), subject);
      assert.ok(text.includes(`You got this mail from ${APP} because`), text);
      assert.ok(text.includes(action ? `The link works once, for ${life}.` : `It works for ${life}.`), text);
      assert.equal(/^\d{6}$/m.test(text), hasCode, text);
      assert.doesNotMatch(text, /{{|}}|no value|for the space/);
      if (says) assert.match(text, says);
      assert.equal(await page.getByRole("link").count(), action ? 1 : 0);
      if (action) {
        const [label, path, type] = action;
        const href = await link(page, label).getAttribute("href");
        const { origin, pathname, searchParams } = new URL(href);
        assert.deepEqual([origin, pathname, searchParams.get("type")], [world.stack.url, path, type]);
        assert.ok(text.split("\n").includes(href), `the link is not there as plain text:\n${text}`);
      }
      await auditMail(t, mail.html, `mail-${kind}`);
    });
  }
});
