// Conveniences for Postern's pages. Every form works without them.

for (const button of document.querySelectorAll("button.reveal")) {
  const input = document.getElementById(button.getAttribute("aria-controls") ?? "");
  if (!(input instanceof HTMLInputElement)) continue;
  /** @param {boolean} shown */
  const show = (shown) => {
    input.type = shown ? "text" : "password";
    button.textContent = shown ? "Hide" : "Show";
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

// The providers' buttons are links, outside the form that has the box.
const remember = document.querySelector("input[name=remember_me]");
for (const link of document.querySelectorAll(".providers a")) {
  if (!(remember instanceof HTMLInputElement && link instanceof HTMLAnchorElement)) continue;
  link.addEventListener("click", () => {
    const query = new URLSearchParams(link.search);
    query.set("remember_me", String(remember.checked));
    link.search = query.toString();
  });
}

// A second click would make the browser drop the first reply, with its cookies, and then find the link spent.
const RESUBMIT_AFTER_MS = 10_000;
let submittedAt = -Infinity;
addEventListener("submit", (event) => {
  if (event.timeStamp - submittedAt < RESUBMIT_AFTER_MS) event.preventDefault();
  else submittedAt = event.timeStamp;
});
addEventListener("pageshow", () => (submittedAt = -Infinity));

// Supabase's stock mail templates can leave tokens in the fragment. Keep them out of the history.
if (location.hash.includes("access_token=")) history.replaceState(null, "", location.pathname + location.search);

// No server sees a fragment. After a redirect to sign in it is still here, and belongs to `next`.
const fragment = /[#&](access_token|error)=/.test(location.hash) ? "" : location.hash;
const next = new URLSearchParams(location.search).get("next");
if (fragment && next && !next.includes("#")) {
  for (const input of document.querySelectorAll("input[name=next]")) {
    if (input.getAttribute("value") === next) input.setAttribute("value", next + fragment);
  }
  for (const link of document.querySelectorAll("a")) {
    const query = new URLSearchParams(link.search);
    if (query.get("next") !== next) continue;
    query.set("next", next + fragment);
    link.search = query.toString();
  }
}

// A page that moves on by itself would lose the fragment, unless it came from a provider.
const onward = document.querySelector("meta[http-equiv=refresh]")?.getAttribute("content")?.replace("0; url=", "");
if (fragment && onward && !onward.includes("#") && location.pathname !== "/api/auth/callback") {
  // From the same URL, only the fragment would change and nothing would load.
  history.replaceState(null, "", "?moving");
  location.replace(onward + fragment);
}

// In drop-in mode, supabase-js learns of a sign-in on these pages from its storage.
const { key, value, then } = document.getElementById("stored")?.dataset ?? {};
if (key && value && then) {
  try {
    localStorage.setItem(key, value);
  } finally {
    location.replace(then.includes("#") ? then : then + fragment);
  }
}

// The inbox of `postern dev` shows new mail as it comes. Reloading instead would lose the focus.
const INBOX_POLL_MS = 2000;
async function refreshInbox() {
  const reply = await fetch(location.href, { credentials: "omit" });
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").querySelector("section");
  const shown = document.querySelector("section");
  if (reply.ok && fresh && shown && !fresh.isEqualNode(shown)) shown.replaceWith(fresh);
}
if (location.pathname === "/dev/mail") {
  // It fails while `dev` restarts, and the next try will do.
  setInterval(() => document.hidden || refreshInbox().catch(() => {}), INBOX_POLL_MS);
}
