// Draws the page for this address. Postern answers every path with index.html.

import { currentUser, preferences, signInUrl } from "./api.js";
import { collectionPage } from "./collection.js";
import { deckPage } from "./deck.js";
import { decksPage } from "./decks.js";
import { h, heading, showError } from "./dom.js";
import { landingPage } from "./landing.js";

/** @import { User } from "./api.js" */

/** @param {User | null} user */
function navigation(user) {
  /** @type {(label: string, href: string) => HTMLElement} */
  const link = (label, href) => h("a", { href, ariaCurrent: href === location.pathname ? "page" : null }, label);
  if (!user) return [link("Sign in", signInUrl())];
  return [
    link("Decks", "/"),
    link("Collection", "/collection"),
    link("Account", "/auth/account"),
    h("form", { method: "post", action: "/auth/logout?next=/" }, h("button", {}, "Sign out")),
  ];
}

/** @param {User | null} user */
async function page(user) {
  const deckId = /^\/decks\/([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$/.exec(location.pathname)?.[1];
  if (deckId) return deckPage(deckId, user);
  if (location.pathname === "/") return user ? decksPage(user) : landingPage();
  if (location.pathname !== "/collection") return [heading("Page not found", "There is nothing at this address.")];
  if (user) return collectionPage();
  location.replace(signInUrl());
  return [];
}

async function applyTheme() {
  document.documentElement.dataset.theme = (await preferences()).theme;
}

const main = document.querySelector("main");
try {
  const user = await currentUser();
  document.querySelector("nav")?.append(...navigation(user));
  const [content] = await Promise.all([page(user), user && applyTheme().catch(showError)]);
  main?.prepend(...content);
} catch (error) {
  showError(error);
}
main?.removeAttribute("aria-busy");
