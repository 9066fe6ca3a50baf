// Where Postern's pages go next, and what of the URL goes with them.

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

// A page that says what has worked stays for long enough to be read.
const READING_MS = 1500;
const afterReading = document.getElementById("then")?.dataset.url;
if (afterReading) setTimeout(() => location.replace(afterReading), READING_MS);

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
