import assert from "node:assert/strict";
import { describe, it } from "node:test";
import jsQR from "jsqr";
import { auditAtBothWidths } from "./support/audit.js";
import { NEW_PASSWORD, clickOnOtherSite, errorUnder, field, hasHeading, landsOn, mailTo } from "./support/people.js";
import { confirmed, notice, post, session, signIn, signedInTab, submit } from "./support/people.js";
import { needsRealAuth } from "./support/servers.js";
import { totp } from "./support/totp.js";

const SECURITY = "/auth/account?tab=security";

/** Reads the QR code from a picture of the screen, as a phone would. */
async function scan(page) {
  const picture = await page.getByRole("img", { name: /QR code/ }).screenshot();
  const { pixels, width, height } = await page.evaluate(
    async (bytes) => {
      const bitmap = await createImageBitmap(new Blob([Uint8Array.from(bytes)]));
      const canvas = new OffscreenCanvas(bitmap.width, bitmap.height).getContext("2d");
      canvas.drawImage(bitmap, 0, 0);
      const { data, width, height } = canvas.getImageData(0, 0, bitmap.width, bitmap.height);
      return { pixels: data.join(), width, height };
    },
    [...picture],
  );
  const found = jsQR(Uint8ClampedArray.from(pixels.split(",")), width, height);
  assert.ok(found, "the QR code can be read");
  return new URL(found.data).searchParams.get("secret");
}

describe("two-step verification", { concurrency: 2 }, () => {
  it("is enrolled by QR code, asked for at sign-in, and removed", needsRealAuth, async (t) => {
    const { page, user } = await signedInTab(t);
    await page.goto(SECURITY);
    await submit(page, "Add an authenticator");
    await auditAtBothWidths(page, "mfa-enrol");
    const secret = await scan(page);
    assert.equal(await page.locator(".secret").textContent(), secret);
    await submit(page, "Turn on", { "Six-digit code": totp(secret, 3600) });
    assert.match(await errorUnder(field(page, "Six-digit code")), /not right/);
    await submit(page, "Turn on", { "Six-digit code": totp(secret) });
    assert.match(await notice(page), /is on/);

    await submit(page, "Sign out");
    await page.goto(SECURITY);
    await signIn(page, user.email);
    await page.goto(SECURITY);
    await hasHeading(page, "Two-step verification");
    assert.equal((await session(page)).session.state, "awaiting_mfa");
    assert.equal((await (await page.request.get("/rest/v1/decks")).json()).code, "mfa_required");
    await page.goto(`/auth/login?next=${encodeURIComponent(SECURITY)}`);
    await auditAtBothWidths(page, "mfa");
    await submit(page, "Verify", { "Six-digit code": totp(secret, 30) });
    await landsOn(page, SECURITY);

    await confirmed(page, "Remove");
    await submit(page, "Sign out");
    await signIn(page, user.email);
    assert.equal((await session(page)).session.state, "full");
  });

  it("stands between a reset link and the new password, and next survives both", needsRealAuth, async (t) => {
    const { page, user } = await signedInTab(t);
    const { secret } = await post(page, "/api/user/mfa", {});
    await post(page, "/api/user/mfa/verify", { code: totp(secret) });
    await post(page, "/api/auth/logout", {});
    await post(page, "/api/auth/forgot-password", { email: user.email, next: SECURITY });

    await clickOnOtherSite(page, (await mailTo(user.email, "recovery")).html);
    await submit(page, "Set password", { "New password": NEW_PASSWORD });
    await submit(page, "Verify", { "Six-digit code": totp(secret, 30) });
    await submit(page, "Set password", { "New password": NEW_PASSWORD });
    await landsOn(page, SECURITY);
  });
});
