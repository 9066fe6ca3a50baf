// examples/next-decks, which has no Postern code, behind the gateway.

import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { join } from "node:path";
import { it } from "node:test";
import { promisify } from "node:util";
import { startDropIn } from "./drop-in/app.js";
import { appTab } from "./drop-in/tab.js";
import { button, field, hasHeading, mailTo, NEW_PASSWORD, newEmail, PASSWORD } from "./support/people.js";
import { eventually, freePort, repository } from "./support/servers.js";
import { recipe } from "./support/snippets.js";

async function startNext(t, url, port) {
  const next = join(repository, "node_modules/next/dist/bin/next");
  const env = {
    ...process.env,
    // Vite sets this in our process when another test file runs it.
    NODE_ENV: "production",
    NEXT_TELEMETRY_DISABLED: "1",
    NEXT_PUBLIC_SUPABASE_URL: url,
    NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY: "any-key",
  };
  const options = { cwd: join(repository, "examples/next-decks"), env };
  await promisify(execFile)(process.execPath, [next, "build"], options);
  const server = spawn(process.execPath, [next, "start", "-H", "127.0.0.1", "-p", port], {
    ...options,
    stdio: "inherit",
  });
  t.after(() => server.kill());
  await eventually("Next.js", async () => (await fetch(`${url}/login`)).ok);
}

it("the Next.js example signs up, reads and writes, resets a password and signs out", async (t) => {
  const port = await freePort();
  const app = await startDropIn(recipe("Next.js or SvelteKit", port));
  // Added while the hooks run, so that it comes after the tab's, which reads the database.
  t.after(() => t.after(app.stop));
  await startNext(t, app.url, port);
  const [page, email] = [await appTab(t, app), newEmail()];
  async function send(name, password) {
    await field(page, "E-mail").fill(email);
    await field(page, "Password").fill(password);
    await button(page, name).click();
  }
  async function followMail(type) {
    await page.getByText("Check your mail.").waitFor();
    await page.goto((await mailTo(email, type, app.url)).link);
    await page.locator("button.primary").click();
  }
  async function isHome() {
    await hasHeading(page, `Decks of ${email}`);
    assert.equal(page.url(), `${app.url}/`);
  }

  await send("Sign up", PASSWORD);
  await followMail("signup");
  await isHome();
  await field(page, "Name").fill("Siege");
  await button(page, "Add").click();
  await page.getByRole("listitem").getByText("Siege").waitFor();

  await button(page, "Sign out").click();
  await send("Reset password", "");
  await followMail("recovery");
  await field(page, "New password").fill(NEW_PASSWORD);
  await button(page, "Save").click();
  await isHome();

  await button(page, "Sign out").click();
  await send("Sign in", PASSWORD);
  await page.getByText("Invalid login credentials").waitFor();
  await send("Sign in", NEW_PASSWORD);
  await isHome();
  await button(page, "Count").click();
  await page.getByText("The browser sees 1.").waitFor();
});
