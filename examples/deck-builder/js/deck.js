// One deck: an editor for its owner, and a list for everyone else.

import { allCards, deleteDeck, findDeck, saveDeck } from "./api.js";
import { cardFace, copies, costCurve, stepper, total } from "./cards.js";
import { cardCount, form, h, heading, showError } from "./dom.js";

/** @import { Card, Deck, User } from "./api.js" */

const MOST_COPIES = 4;

/**
 * @param {string} id
 * @param {User | null} user
 */
export async function deckPage(id, user) {
  const [deck, cards] = await Promise.all([findDeck(id), allCards()]);
  if (!deck) return [heading("No such deck", "It is private, or it has been deleted.")];
  return deck.user_id === user?.id ? editor(deck, cards) : viewer(deck, cards);
}

/**
 * @param {Deck} deck
 * @param {Card[]} cards
 */
const summary = (deck, cards) =>
  h("section", { className: "panel" }, h("h2", {}, cardCount(total(deck, cards))), costCurve(deck, cards));

/**
 * @param {HTMLElement[]} faces
 * @param {HTMLElement[]} above Beside the cards on a wide screen.
 * @param {HTMLElement[]} below
 */
const workbench = (faces, above, below = []) =>
  h(
    "div",
    { className: "workbench" },
    h("div", { className: "side" }, ...above),
    h("ul", { className: "cards" }, ...faces),
    h("div", { className: "side" }, ...below),
  );

/**
 * @param {Deck} deck
 * @param {Card[]} cards
 */
function viewer(deck, cards) {
  const faces = cards
    .filter((card) => copies(deck, card) > 0)
    .map((card) => cardFace(card, h("span", { className: "copies" }, `× ${copies(deck, card)}`)));
  return [heading(deck.name, deck.description), workbench(faces, [summary(deck, cards)])];
}

/**
 * @param {Deck} deck
 * @param {Card[]} cards
 */
function editor(deck, cards) {
  const title = h("div", {}, heading(deck.name, deck.description));
  const sums = h("div", {}, summary(deck, cards));
  const faces = cards.map((card) =>
    cardFace(
      card,
      stepper(card, copies(deck, card), MOST_COPIES, (count) => {
        deck.card_counts = { ...deck.card_counts, [card.id]: count || undefined };
        sums.replaceChildren(summary(deck, cards));
        saveDeck(deck, { card_counts: deck.card_counts }).catch(showError);
      }),
    ),
  );
  const retitle = () => title.replaceChildren(heading(deck.name, deck.description));
  return [title, workbench(faces, [sums, sharing(deck)], [details(deck, retitle)])];
}

/** @param {Deck} deck */
function sharing(deck) {
  const link = h("input", {
    readOnly: true,
    value: `${location.origin}/decks/${deck.id}`,
    onfocus: () => link.select(),
  });
  const linkField = h("label", { hidden: !deck.is_public }, "Link to share", link);
  const toggle = h("input", { type: "checkbox", checked: deck.is_public });
  toggle.addEventListener("change", () => {
    const { checked } = toggle;
    saveDeck(deck, { is_public: checked }).then(() => (linkField.hidden = !checked), showError);
  });
  return h(
    "section",
    { className: "panel" },
    h("label", { className: "check" }, toggle, "Public: anyone can see it"),
    linkField,
  );
}

/**
 * @param {Deck} deck
 * @param {() => void} onSaved
 */
function details(deck, onSaved) {
  const name = h("input", { required: true, maxLength: 120, pattern: ".*\\S.*", value: deck.name });
  const description = h("textarea", { rows: 3, maxLength: 500, value: deck.description });
  const status = h("p", { className: "muted", role: "status" });
  const save = async () => {
    const changes = { name: name.value.trim(), description: description.value.trim() };
    await saveDeck(deck, changes);
    Object.assign(deck, changes);
    status.textContent = "Saved.";
    onSaved();
  };
  const remove = () => {
    if (confirm(`Delete “${deck.name}”?`)) deleteDeck(deck).then(() => location.assign("/"), showError);
  };
  return h(
    "section",
    { className: "panel", oninput: () => status.replaceChildren() },
    form("Save details", save, h("label", {}, "Name", name), h("label", {}, "Description", description), status),
    h("button", { className: "button danger", onclick: remove }, "Delete deck"),
  );
}
