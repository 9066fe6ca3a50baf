// One script of supabase-js calls, against the real Auth server directly and through Postern.

import assert from "node:assert/strict";
import { it } from "node:test";
import { createClient } from "@supabase/supabase-js";
import WebSocket from "ws";
import { startDropIn } from "./drop-in/app.js";
import { mailTo, NEW_PASSWORD, newEmail, PASSWORD } from "./support/people.js";
import { needsRealAuth } from "./support/servers.js";
import { totp } from "./support/totp.js";

/** docs/drop-in.md gives the reason for each. */
const DIFFERENCES = ["signUp for a taken address", "signInWithOtp for nobody"];

async function script(auth, app) {
  const [email, results] = [newEmail(), {}];
  const step = async (name, calling) => (results[name] = await calling).data;
  const code = async (type) => (await mailTo(email, type, app.url)).code;
  await step("weak password", auth.signUp({ email, password: "abc" }));
  await step("bad address", auth.signUp({ email: "nobody", password: PASSWORD }));
  await step("signUp", auth.signUp({ email, password: PASSWORD, options: { data: { plan: "gold" } } }));
  await step("unconfirmed", auth.signInWithPassword({ email, password: PASSWORD }));
  await step("wrong code", auth.verifyOtp({ email, token: "000000", type: "signup" }));
  await step("wrong link", auth.verifyOtp({ token_hash: "f".repeat(56), type: "email" }));
  await step("verifyOtp", auth.verifyOtp({ email, token: await code("signup"), type: "signup" }));
  await step("signOut", auth.signOut());
  await step("signUp for a taken address", auth.signUp({ email, password: PASSWORD }));
  await step("wrong password", auth.signInWithPassword({ email, password: NEW_PASSWORD }));
  await step(
    "signInWithOtp for nobody",
    auth.signInWithOtp({ email: newEmail(), options: { shouldCreateUser: false } }),
  );
  await step("resend", auth.resend({ type: "signup", email }));
  await step("resetPasswordForEmail", auth.resetPasswordForEmail(newEmail()));
  await step("signInWithOtp", auth.signInWithOtp({ email }));
  await step("magic code", auth.verifyOtp({ email, token: await code("magiclink"), type: "email" }));
  const { session } = await step("signInWithPassword", auth.signInWithPassword({ email, password: PASSWORD }));
  await step("getUser", auth.getUser());
  await step(
    "claims",
    auth.getClaims().then(({ data, error }) => ({ data: data.claims, error })),
  );
  await step("setSession", auth.setSession(session));
  await step("refreshSession", auth.refreshSession());
  await step("metadata", auth.updateUser({ data: { plan: "silver" } }));
  await step("same password", auth.updateUser({ password: PASSWORD }));
  await step("new password", auth.updateUser({ password: NEW_PASSWORD }));
  await step("new address", auth.updateUser({ email: newEmail() }));
  const { identities } = await step("identities", auth.getUserIdentities());
  await step("unlink the only identity", auth.unlinkIdentity(identities[0]));
  const {
    id: factorId,
    totp: { secret },
  } = await step("enroll", auth.mfa.enroll({ factorType: "totp", friendlyName: "Phone" }));
  const { id: challengeId } = await step("challenge", auth.mfa.challenge({ factorId }));
  await step("wrong TOTP", auth.mfa.verify({ factorId, challengeId, code: totp(secret, 3600) }));
  await step("verify", auth.mfa.verify({ factorId, challengeId, code: totp(secret) }));
  await step("verify again", auth.mfa.challengeAndVerify({ factorId, code: totp(secret, 30) }));
  await step("level", auth.mfa.getAuthenticatorAssuranceLevel());
  await step("listFactors", auth.mfa.listFactors());
  await step("unenroll", auth.mfa.unenroll({ factorId }));
  const { access_token } = (await auth.getSession()).data.session;
  await auth.signOut();
  await step("getUser after signOut", auth.getUser(access_token));
  return results;
}

/** Each leaf by its path. Ids, times, tokens and addresses differ in any two runs, so only their type is kept. */
function leaves(value, path, found = {}) {
  if (value instanceof Error)
    return leaves({ name: value.name, status: value.status, code: value.code, message: value.message }, path, found);
  if (typeof value === "object" && value !== null) {
    for (const [name, inner] of Object.entries(value)) leaves(inner, `${path}.${name}`, found);
    return found;
  }
  const varies = /(\bid|_id|_at|_token|email|\.(sub|iat|exp|timestamp|expires_in|secret|uri|qr_code))$/.test(path);
  return Object.assign(found, { [path]: varies && value ? typeof value : value });
}

/** A fetch that keeps cookies and says where it is from, as a page's does. */
function browserFetch() {
  const jar = new Map();
  return async (url, init) => {
    const cookie = [...jar.values()].join("; ");
    const reply = await fetch(url, { ...init, headers: { ...init.headers, "sec-fetch-site": "same-origin", cookie } });
    for (const line of reply.headers.getSetCookie()) jar.set(line.split("=")[0], line.split(";")[0]);
    return reply;
  };
}

it("supabase.auth gives the same results through Postern as directly", needsRealAuth, async (t) => {
  const app = await startDropIn("");
  t.after(app.stop);
  const run = async (fetch) => {
    const options = { global: { fetch }, auth: { autoRefreshToken: false }, realtime: { transport: WebSocket } };
    return script(createClient(app.url, app.setting("publishable_key"), options).auth, app);
  };
  const direct = await run((url, init) => fetch(url.replace(`${app.url}/auth/v1`, app.setting("auth_url")), init));
  const through = await run(browserFetch());

  const differing = {};
  for (const name of Object.keys(direct)) {
    const [theirs, ours] = [leaves(direct[name], ""), leaves(through[name], "")];
    for (const path of Object.keys({ ...theirs, ...ours }).filter(
      (path) => (theirs[path] ?? null) !== (ours[path] ?? null),
    )) {
      (differing[name] ??= []).push(`${path}: ${theirs[path]} directly, ${ours[path]} through Postern`);
    }
  }
  assert.deepEqual(Object.keys(differing), DIFFERENCES, JSON.stringify(differing, null, 1));
});
