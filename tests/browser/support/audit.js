// What must hold on every page.

import assert from "node:assert/strict";
import { join } from "node:path";
import axe from "axe-core";
import { NEW_PASSWORD, PASSWORD } from "./people.js";
import { DESKTOP, PHONE } from "./world.js";

const screenshots = process.env.POSTERN_TEST_SCREENSHOTS;

/** Runs in the page. */
function layoutFaults() {
  const faults = [];
  const { scrollWidth, clientWidth } = document.documentElement;
  if (scrollWidth > clientWidth) faults.push(`scrolls sideways: ${scrollWidth} px in ${clientWidth}`);
  for (const element of document.querySelectorAll("a, button, input, select, textarea")) {
    if (!element.checkVisibility()) continue;
    const name = element.outerHTML.slice(0, 80);
    const isTick = element.type === "checkbox";
    const { width, height } = (isTick ? element.closest("label") : element).getBoundingClientRect();
    const least = element.matches(".providers a") ? 56 : 44;
    if (width < 43.9 || height < least - 0.1) faults.push(`${width} by ${height} px: ${name}`);
    const takesText = element.matches("input, select, textarea") && !isTick;
    if (takesText && parseFloat(getComputedStyle(element).fontSize) < 16) faults.push(`text under 16 px: ${name}`);
  }
  return faults;
}

/** Runs in the page. `preload` would fetch the stylesheets, which the CSP forbids. */
async function axeFaults(options) {
  const { violations } = await window.axe.run({ preload: false, resultTypes: ["violations"], ...options });
  return violations.map(({ id, nodes }) => `${id}: ${nodes.map((node) => node.html.slice(0, 80)).join(" | ")}`);
}

/** Checks layout, secrecy and accessibility, in light and dark. */
export async function audit(page, name) {
  assert.deepEqual(await page.evaluate(layoutFaults), [], `layout of ${name}`);
  assert.equal(await page.evaluate(() => document.cookie), "", `document.cookie on ${name}`);
  const html = await page.content();
  assert.ok(!html.includes(PASSWORD) && !html.includes(NEW_PASSWORD), `${name} holds a password`);
  assert.doesNotMatch(html, /eyJ[\w-]+\.eyJ/, `${name} holds a JWT`);
  // axe needs timers, which stop with JavaScript.
  if (page.device.javaScriptEnabled === false) return;

  await page.evaluate(axe.source);
  // Only colours differ in the dark.
  for (const [colorScheme, options] of [
    ["dark", { runOnly: ["color-contrast", "link-in-text-block"] }],
    ["light", {}],
  ]) {
    await page.emulateMedia({ colorScheme });
    if (screenshots) {
      await page.screenshot({
        path: join(screenshots, `${name}-${page.device.name}-${colorScheme}.png`),
        fullPage: true,
      });
    }
    assert.deepEqual(await page.evaluate(axeFaults, options), [], `axe on ${name}, ${colorScheme}`);
  }
}

/** For pages that one test visits at one width. */
export async function auditAtBothWidths(page, name) {
  const { device } = page;
  for (const size of [PHONE, DESKTOP]) {
    page.device = { ...device, ...size };
    await page.setViewportSize(size.viewport);
    await audit(page, name);
  }
  page.device = device;
}
