// How cards, and sums over cards, are drawn.

import { h } from "./dom.js";

/** @import { Card, Deck } from "./api.js" */
/** @import { Child } from "./dom.js" */

const SVG = "http://www.w3.org/2000/svg";
const HIGHEST_COST = 6;

/** @type {Record<string, string>} */
const SIGILS = {
  stone: "M4 40 18 12l8 15 5-8 13 21zM13 22l5 4 4-6",
  fire: "M25 5c1 10 12 14 12 25a13 13 0 0 1-26 0c0-5 3-8 5-11l4 5c3-5 2-13 5-19zM24 43c-7-4-3-9 0-13 3 4 7 9 0 13",
  water: "M6 14q4.5-6 9 0t9 0 9 0 9 0M6 24q4.5-6 9 0t9 0 9 0 9 0M6 34q4.5-6 9 0t9 0 9 0 9 0",
  grove: "M13 35C7 19 20 8 40 8c0 20-11 33-27 27zM7 41l24-24M19 29v-8M19 29h8",
};

/** @param {string} element */
function sigil(element) {
  const image = document.createElementNS(SVG, "svg");
  image.setAttribute("viewBox", "0 0 48 48");
  image.ariaHidden = "true";
  image.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", SIGILS[element] ?? "");
  return image;
}

/**
 * @param {Card} card
 * @param {Child} [footer]
 */
export const cardFace = (card, footer) =>
  h(
    "li",
    { className: `card ${card.element}` },
    h(
      "div",
      { className: "art" },
      h("span", { className: "cost", title: "Cost" }, String(card.cost)),
      sigil(card.element),
    ),
    h("strong", {}, card.name),
    h("span", { className: "kind" }, `${card.element} ${card.kind}`),
    h("p", {}, card.rules),
    footer,
  );

/**
 * @param {Card} card
 * @param {number} count
 * @param {number} most
 * @param {(count: number) => void} onChange
 */
export function stepper(card, count, most, onChange) {
  const shown = h("output", { ariaLabel: `Copies of ${card.name}` });
  const less = h("button", { ariaLabel: `Remove ${card.name}`, onclick: () => step(-1) }, "−");
  const more = h("button", { ariaLabel: `Add ${card.name}`, onclick: () => step(1) }, "+");
  const element = h("div", { className: "stepper" }, less, shown, more);
  const draw = () => {
    shown.value = String(count);
    // `disabled` would drop the keyboard's focus.
    less.ariaDisabled = String(count <= 0);
    more.ariaDisabled = String(count >= most);
    element.classList.toggle("some", count > 0);
  };
  /** @param {number} by */
  const step = (by) => {
    if (by > 0 ? count >= most : count <= 0) return;
    count += by;
    draw();
    onChange(count);
  };
  draw();
  return element;
}

/**
 * @param {Deck} deck
 * @param {Card} card
 */
export function copies(deck, card) {
  const count = Number(deck.card_counts[card.id]);
  return Number.isSafeInteger(count) && count > 0 ? count : 0;
}

/**
 * @param {Deck} deck
 * @param {Card[]} cards
 */
export const total = (deck, cards) => cards.reduce((sum, card) => sum + copies(deck, card), 0);

/**
 * A bar for each cost, striped by element.
 *
 * @param {Deck} deck
 * @param {Card[]} cards
 */
export function costCurve(deck, cards) {
  const columns = Array.from({ length: HIGHEST_COST }, (_, index) =>
    cards.filter((card) => Math.min(Math.max(card.cost, 1), HIGHEST_COST) === index + 1),
  );
  const totals = columns.map((column) => total(deck, column));
  const tallest = Math.max(4, ...totals);
  /** @param {Card} card */
  const stripe = (card) => {
    const element = h("span", { className: card.element });
    element.style.height = `${(100 * copies(deck, card)) / tallest}%`;
    return element;
  };
  return h(
    "div",
    {
      className: "curve",
      role: "img",
      ariaLabel: `Cards at each cost from 1 to ${HIGHEST_COST}: ${totals.join(", ")}`,
    },
    ...columns.map((column, index) =>
      h("div", {}, h("div", { className: "bar" }, ...column.map(stripe)), String(index + 1)),
    ),
  );
}
