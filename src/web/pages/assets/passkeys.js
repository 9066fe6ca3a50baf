// Has the browser make or use a passkey, and sends the result with the form that asked for it.

import { setHidden, wantsRemembering } from "./forms.js";

/** Auth's challenges last five minutes. */
const RENEW_AUTOFILL_MS = 240_000;

/** A browser runs one ceremony at a time. */
let running = new AbortController();

/** @param {HTMLFormElement} form */
async function fetchChallenge(form) {
  const fields = [...new FormData(form)].filter(([name]) => ["factor_id", "captcha_token"].includes(name));
  const reply = await fetch(form.dataset.options ?? "", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(Object.fromEntries(fields)),
  });
  if (!reply.ok) throw new Error(`the challenge was refused with ${reply.status}`);
  return reply.json();
}

/**
 * @param {HTMLFormElement} form
 * @param {CredentialMediationRequirement} mediation
 */
async function runCeremony(form, mediation) {
  running.abort();
  const { signal } = (running = new AbortController());
  const { challenge_id, options } = await fetchChallenge(form);
  const credential = await (form.dataset.passkey === "create"
    ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options), signal })
    : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options), mediation, signal }));
  setHidden(form, "challenge_id", challenge_id);
  setHidden(form, "credential", JSON.stringify(credential));
  setHidden(form, "remember_me", String(wantsRemembering()));
  form.submit();
}

/** @param {HTMLFormElement} form */
function showFailure(form) {
  form.querySelector(":scope > .error")?.remove();
  const error = Object.assign(document.createElement("p"), { className: "error", role: "alert" });
  error.textContent = form.dataset.failure ?? "";
  form.append(error);
  // The widget's answer is spent.
  if ("captcha" in form.dataset) for (const vendor of ["turnstile", "hcaptcha"]) Reflect.get(window, vendor)?.reset();
}

/**
 * Offers the user's passkeys among the suggestions of the login field.
 *
 * @param {HTMLFormElement} form
 */
async function offerAutofill(form) {
  // It would spend the captcha's answer before the user has chosen how to sign in.
  if ("captcha" in form.dataset || !document.querySelector("input[autocomplete~=webauthn]")) return;
  if (!(await PublicKeyCredential.isConditionalMediationAvailable?.())) return;
  // Nobody asked for it, so its failure is not shown.
  const offer = () => runCeremony(form, "conditional").catch(() => {});
  const renewal = setInterval(() => document.hidden || offer(), RENEW_AUTOFILL_MS);
  form.addEventListener("submit", () => clearInterval(renewal));
  await offer();
}

const isSupported = typeof window.PublicKeyCredential?.parseRequestOptionsFromJSON === "function";
for (const form of document.forms) {
  if (!isSupported || !form.dataset.passkey) continue;
  form.hidden = false;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    runCeremony(form, "optional").catch((error) => error.name === "AbortError" || showFailure(form));
  });
  void offerAutofill(form);
}
