// Conveniences for the pages under /auth. Every form works without them.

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

// Supabase's stock mail templates can leave tokens in the fragment. Keep them out of the history.
if (location.hash.includes("access_token=")) history.replaceState(null, "", location.pathname + location.search);
