// What `postern dev` adds in the browser: the inbox, the demo user, Google's stand-in and Storage.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { startApp } from "./drop-in/app.js";
import { signedInAppTab } from "./drop-in/tab.js";
import { write } from "./support/local.js";
import { consent, follow, landsOn, link, newEmail, PASSWORD, post, row } from "./support/people.js";
import { session, signedInAs, signIn, submit } from "./support/people.js";
import { isRealAuth, needsRealAuth } from "./support/servers.js";
import { openTab, replica, world } from "./support/world.js";

const INBOX_LINK = "Open the local inbox";

describe("dev: in the browser", () => {
  it("shows a new mail in the open inbox, with its time", async (t) => {
    const [inbox, other, email] = [await openTab(t), await openTab(t), newEmail()];
    await inbox.goto("/dev/mail");
    await inbox.evaluate(() => (window.isSameLoad = true));
    await post(other, "/api/auth/register", { email, password: PASSWORD });
    assert.match(await row(inbox, email).textContent(), /\d{4}, \d\d:\d\d UTC/);
    assert.equal(await inbox.evaluate(() => window.isSameLoad), true);
  });

  it("links each “Check your mail” page to the inbox, under dev only", async (t) => {
    const ways = [
      ["/auth/register", { Password: PASSWORD }],
      ["/auth/forgot-password", {}],
      ["/auth/magic-link", {}],
    ];
    for (const [baseURL, links] of [
      [world.stack.url, ["/dev/mail"]],
      [await replica(t, {}), []],
    ]) {
      const page = await openTab(t, { baseURL });
      for (const [path, fields] of ways) {
        await page.goto(path);
        await submit(page, await page.locator("button.primary").textContent(), { "E-mail": newEmail(), ...fields });
        assert.equal(await page.locator("h1").textContent(), "Check your mail");
        const found = await link(page, INBOX_LINK).evaluateAll((all) => all.map((one) => one.getAttribute("href")));
        assert.deepEqual(found, links, path);
      }
    }
  });

  it("signs in the demo user that the terminal names, having warned of nothing in config.toml", async (t) => {
    const [, email, password] = /The demo user is (\S+), with the password (\S+)/.exec(world.stack.output());
    assert.doesNotMatch(world.stack.output(), /ignores these/);
    const page = await openTab(t);
    await page.goto("/auth/login");
    await signIn(page, email, password);
    assert.equal(await signedInAs(page), email);
  });

  it("signs in through Google's stand-in", { skip: isRealAuth && "needs lite" }, async (t) => {
    const [page, email] = [await openTab(t), newEmail()];
    await page.goto("/auth/login?next=/auth/account");
    await follow(page, "Continue with Google");
    await consent(page, email);
    await landsOn(page, "/auth/account");
    assert.equal((await session(page)).user.email, email);
    await page.goto("/auth/account?tab=security");
    await row(page, "Google").first().waitFor();
  });

  it("says that the real Auth server cannot use Google's stand-in", needsRealAuth, async () => {
    const reply = await fetch(`${world.stack.url}/api/auth/oauth/google`, { redirect: "manual" });
    assert.match(await reply.text(), /--auth-binary cannot use Google's/);
  });

  it("stores a page's file in drop-in mode, and shows it to its owner alone", async (t) => {
    const policies = fs.readFileSync(join(import.meta.dirname, "support/storage.sql"));
    const prepare = (folder) => write(folder, { "supabase/migrations/29990102000000_storage.sql": policies });
    const app = await startApp({ prepare });
    const { page, user } = await signedInAppTab(t, app);
    t.after(app.stop);
    const seen = await page.evaluate(async (path) => {
      const files = window.db.storage.from("files");
      const { error } = await files.upload(path, new File(["hello"], "a.txt", { type: "text/plain" }));
      return error?.message ?? (await files.download(path)).data.text();
    }, `${user.id}/a.txt`);
    assert.equal(seen, "hello");
    assert.equal((await fetch(`${app.url}/storage/v1/object/files/${user.id}/a.txt`)).status, 400);
  });
});
