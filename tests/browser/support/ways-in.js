// What the other ways in need: a security key, a phone, and a company with single sign-on.

import assert from "node:assert/strict";
import { randomInt } from "node:crypto";
import * as fs from "node:fs";
import { startSamlProvider } from "./identity-providers.js";
import { eventually } from "./servers.js";
import { world } from "./world.js";

/** A security key that is always touched. It is USB, since supabase-js asks for a roaming one as a factor. */
export async function plugInKey(page, transport = "usb") {
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  const abilities = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  await devtools.send("WebAuthn.addVirtualAuthenticator", { options: { protocol: "ctap2", transport, ...abilities } });
}

export const newPhone = () => `+1202${randomInt(2_000_000, 10_000_000)}`;

/** Another code of six digits. */
export const wrongCode = (code) => String((Number(code) + 1) % 1e6).padStart(6, "0");

/** The mails or texts to one address or number, oldest first. `index` is for `/dev/mail?show=`. */
export async function inboxOf(to, url = world.stack.url) {
  const all = await (await fetch(`${url}/dev/mail`, { headers: { accept: "application/json" } })).json();
  return all.map((mail, index) => ({ ...mail, index })).filter((mail) => mail.to === to);
}

const textsRead = new Map();

/** The code in the first text to this number that has not been read yet. */
export async function textedCode(phone, url) {
  const read = textsRead.get(phone) ?? 0;
  const { subject } = await eventually(`a text to ${phone}`, async () => (await inboxOf(phone, url))[read]);
  textsRead.set(phone, read + 1);
  return /^Your code is (\d{6})$/.exec(subject)[1];
}

export function settingOf(stack, name) {
  return new RegExp(`^${name} = "(.+)"`, "m").exec(fs.readFileSync(stack.settingsFile, "utf8"))[1];
}

/** Starts a SAML provider, and tells the stack's Auth server that it vouches for this domain. */
export async function startCompany(stack, domain) {
  const authUrl = settingOf(stack, "auth_url");
  const saml = await startSamlProvider(stack.folder, await (await fetch(`${authUrl}/sso/saml/metadata`)).text());
  const registered = await fetch(`${authUrl}/admin/sso/providers`, {
    method: "POST",
    headers: { authorization: `Bearer ${settingOf(stack, "secret_key")}` },
    body: JSON.stringify({ type: "saml", metadata_xml: saml.metadata, domains: [domain] }),
  });
  if (!registered.ok) await saml.stop();
  assert.ok(registered.ok, await registered.text());
  // Postern may remember for some seconds that there was no provider.
  await eventually("single sign-on", async () => (await (await fetch(`${stack.url}/api/auth/settings`)).json()).sso);
  return saml;
}
