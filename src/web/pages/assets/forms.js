// Conveniences for the forms of Postern's pages. All but a passkey's and a captcha's work without them.

for (const button of document.querySelectorAll("button.reveal")) {
  const input = document.getElementById(button.getAttribute("aria-controls") ?? "");
  if (!(input instanceof HTMLInputElement)) continue;
  /** @param {boolean} shown */
  const show = (shown) => {
    input.type = shown ? "text" : "password";
    button.ariaPressed = String(shown);
  };
  button.removeAttribute("hidden");
  button.addEventListener("click", () => show(input.type === "password"));
  // Browsers remember what is submitted in a text field.
  input.form?.addEventListener("submit", () => show(false));
}

for (const list of document.querySelectorAll("ul.rules")) {
  const input = document.getElementById(list.getAttribute("data-for") ?? "");
  if (!(input instanceof HTMLInputElement)) continue;
  /** @type {Record<string, RegExp>} */
  const rules = {
    length: new RegExp(`^.{${list.getAttribute("data-min-length")},}$`, "su"),
    uppercase: /\p{Uppercase}/u,
    lowercase: /\p{Lowercase}/u,
    digit: /\p{N}/u,
  };
  input.addEventListener("input", () => {
    for (const item of list.children) {
      item.classList.toggle("met", rules[item.getAttribute("data-rule") ?? ""]?.test(input.value) ?? false);
    }
  });
}

const COPIED_FOR_MS = 2000;
for (const button of document.querySelectorAll(".copyable button")) {
  const [label, text] = [button.textContent, button.previousElementSibling];
  if (!text || !navigator.clipboard) continue;
  const confirm = () => {
    button.textContent = button.getAttribute("data-done");
    setTimeout(() => (button.textContent = label), COPIED_FOR_MS);
  };
  const select = () => getSelection()?.selectAllChildren(text);
  button.removeAttribute("hidden");
  button.addEventListener("click", () => navigator.clipboard.writeText(text.textContent ?? "").then(confirm, select));
}

/**
 * Puts an error under a field, as the server would, or takes it away.
 *
 * @param {HTMLInputElement} input
 * @param {string | undefined} words
 */
function setError(input, words) {
  const id = `${input.id}-error`;
  const others = (input.getAttribute("aria-describedby") ?? "").split(" ").filter((other) => other && other !== id);
  document.getElementById(id)?.remove();
  input.ariaInvalid = words ? "true" : null;
  input.setAttribute("aria-describedby", (words ? [id, ...others] : others).join(" "));
  if (!words) return;
  const error = Object.assign(document.createElement("p"), { id, className: "error", role: "alert" });
  error.textContent = words;
  input.parentElement?.after(error);
}

/**
 * Sets a hidden field, which is made if the form lacks it.
 *
 * @param {HTMLFormElement} form
 * @param {string} name
 * @param {string} value
 */
export function setHidden(form, name, value) {
  form.querySelector(`input[type=hidden][name=${name}]`)?.remove();
  form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
}

/** A page has one widget, whose answer any of its forms may send. */
function captchaAnswer() {
  const field = document.querySelector("[name=cf-turnstile-response], [name=h-captcha-response]");
  return field instanceof HTMLInputElement || field instanceof HTMLTextAreaElement ? field.value : "";
}

for (const form of document.forms) {
  // The browser's own tooltips are in its language, not the page's. The server judges all but emptiness.
  form.noValidate = true;
  const inputs = [...form.querySelectorAll("input")].filter((input) => input.dataset.missing);
  for (const input of inputs) {
    input.addEventListener("input", () => setError(input, undefined));
  }
  form.addEventListener("submit", (event) => {
    const empty = inputs.filter((input) => input.validity.valueMissing);
    for (const input of empty) setError(input, input.dataset.missing);
    empty[0]?.focus();
    if (empty.length > 0) event.preventDefault();
    if ("captcha" in form.dataset) setHidden(form, "captcha_token", captchaAnswer());
  });
}

/** The box is in the password's form, and counts for the other ways in too. */
export function wantsRemembering() {
  return document.querySelector("input[name=remember_me]:checked") !== null;
}

for (const link of document.querySelectorAll(".providers a")) {
  if (!(link instanceof HTMLAnchorElement && document.querySelector("input[name=remember_me]"))) continue;
  link.addEventListener("click", () => {
    const query = new URLSearchParams(link.search);
    query.set("remember_me", String(wantsRemembering()));
    link.search = query.toString();
  });
}

// A second click would make the browser drop the first reply, with its cookies, and then find the link spent.
const RESUBMIT_AFTER_MS = 10_000;
let submittedAt = -Infinity;
addEventListener("submit", (event) => {
  if (event.defaultPrevented) return;
  if (event.timeStamp - submittedAt < RESUBMIT_AFTER_MS) event.preventDefault();
  else submittedAt = event.timeStamp;
});
addEventListener("pageshow", () => (submittedAt = -Infinity));
