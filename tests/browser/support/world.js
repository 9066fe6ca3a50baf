// The stack, the browser and the other site that all tests share.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, before } from "node:test";
import { chromium } from "playwright-core";
import { listen, projectWithFixtures, startReplica, startStack } from "./servers.js";

export const PHONE = { name: "phone", viewport: { width: 320, height: 640 } };
export const DESKTOP = { name: "desktop", viewport: { width: 1280, height: 800 } };
export const NO_SCRIPT = { name: "JavaScript off", viewport: PHONE.viewport, javaScriptEnabled: false };

/** Filled in before the first test. Postern is on localhost, so 127.0.0.1 is another site. */
export const world = { stack: null, browser: null, otherSite: "", allowedOrigin: "", unlistedOrigin: "" };

const UNWANTED_FEATURES = [
  // These cost about half of the run's time.
  ["WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "RenderDocument", "SpareRendererForSitePerProcess"],
  // The flag replaces Playwright's own, so those of its choices that matter here are repeated.
  ["PaintHolding", "DestroyProfileOnBrowserClose", "HttpsUpgrades", "MediaRouter", "OptimizationHints"],
  ["NetworkTimeServiceQuerying", "AimEnabled", "PreconnectToSearch"],
].flat();

function findChromium() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const onPath = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
    folders.map((folder) => join(folder, name)),
  );
  const found = process.env.POSTERN_TEST_CHROMIUM || onPath.find((path) => existsSync(path));
  assert.ok(found, "Install Chromium, or set POSTERN_TEST_CHROMIUM to its path");
  return found;
}

/** Shows the HTML in its query, as a mail reader or a blog would. */
function showHtml(request, response) {
  const html = new URL(request.url, "http://localhost").searchParams.get("html") ?? "";
  response.setHeader("content-type", "text/html; charset=utf-8").end(`<!doctype html><title>Elsewhere</title>${html}`);
}

const started = [];

before(async () => {
  const [listed, unlisted] = [await listen(showHtml), await listen(showHtml)];
  started.push(listed.stop, unlisted.stop);
  world.otherSite = `http://127.0.0.1:${unlisted.port}`;
  world.allowedOrigin = `http://localhost:${listed.port}`;
  world.unlistedOrigin = `http://localhost:${unlisted.port}`;
  const args = ["--disable-gpu", "--disable-quic", `--disable-features=${UNWANTED_FEATURES}`];
  world.browser = await chromium.launch({ executablePath: findChromium(), args });
  started.push(() => world.browser.close());
  const settings = { "server.allowed_origins": JSON.stringify([world.allowedOrigin]), "auth.uniform_reply_ms": 0 };
  world.stack = await startStack({ prepare: projectWithFixtures, settings });
  started.push(world.stack.stop);
});

after(() => Promise.all(started.map((stop) => stop())));

/** A second Postern with other settings, for the length of a test. */
export async function replica(t, options) {
  const { url, stop } = await startReplica(world.stack, options);
  t.after(stop);
  return url;
}

/** A tab in a new browser profile. An uncaught exception or a CSP error in it fails the test. */
export async function openTab(t, { name = "desktop", expectsCspErrors, ...options } = {}) {
  const context = await world.browser.newContext({ baseURL: world.stack.url, viewport: DESKTOP.viewport, ...options });
  context.setDefaultTimeout(30_000);
  const page = Object.assign(await context.newPage(), { device: { name, ...options } });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => {
    if (!expectsCspErrors && /Content.Security.Policy/i.test(message.text())) faults.push(message.text());
  });
  watch(t, context, faults);
  return page;
}

const tabsOfTest = new WeakMap();

/** A failing hook cancels those after it, so the check is added while they run, which puts it last. */
function watch(t, context, faults) {
  if (!tabsOfTest.has(t)) {
    tabsOfTest.set(t, []);
    t.after(() => t.after(() => assert.deepEqual(tabsOfTest.get(t).flat(), [], "errors in the browser")));
  }
  tabsOfTest.get(t).push(faults);
  t.after(() => context.close());
}
