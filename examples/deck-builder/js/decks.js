import { allCards, createDeck, decksOf } from "./api.js";
import { costCurve, total } from "./cards.js";
import { cardCount, form, h, heading } from "./dom.js";

/** @import { Deck, User } from "./api.js" */

/** @param {User} user */
export async function decksPage(user) {
  const [decks, cards] = await Promise.all([decksOf(user), allCards()]);
  const name = h("input", { required: true, maxLength: 120, pattern: ".*\\S.*", autocomplete: "off" });
  const create = async () => location.assign(`/decks/${(await createDeck(name.value.trim())).id}`);
  /** @param {Deck} deck */
  const tile = (deck) =>
    h(
      "li",
      {},
      h(
        "a",
        { className: "panel", href: `/decks/${deck.id}` },
        h("h2", {}, deck.name),
        h("p", { className: "muted" }, `${cardCount(total(deck, cards))} · ${deck.is_public ? "Public" : "Private"}`),
        costCurve(deck, cards),
      ),
    );
  return [
    heading("Your decks", `Signed in as ${user.username ?? user.email}`),
    h("div", { className: "new-deck" }, form("Create deck", create, h("label", {}, "Name of a new deck", name))),
    decks.length > 0
      ? h("ul", { className: "decks" }, ...decks.map(tile))
      : h("p", { className: "empty" }, "No decks yet. Name one to begin."),
  ];
}
