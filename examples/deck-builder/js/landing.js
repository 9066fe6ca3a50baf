import { allCards } from "./api.js";
import { cardFace } from "./cards.js";
import { h } from "./dom.js";

export async function landingPage() {
  const cards = await allCards();
  const hand = ["water", "fire", "grove"].flatMap((element) => cards.find((card) => card.element === element) ?? []);
  return [
    h(
      "section",
      { className: "hero" },
      h(
        "div",
        {},
        h("h1", {}, "Build a deck that holds the gate."),
        h("p", { className: "muted" }, "Track the cards you own, tune your curve, and share a deck with one link."),
        h(
          "div",
          { className: "row" },
          h("a", { className: "button primary", href: "/auth/register" }, "Create an account"),
          h("a", { className: "button", href: "#cards" }, "See the cards"),
        ),
      ),
      h("ul", { className: "hand", ariaHidden: "true" }, ...hand.map((card) => cardFace(card))),
    ),
    h("h2", { id: "cards" }, "The first set"),
    h("ul", { className: "cards" }, ...cards.map((card) => cardFace(card))),
  ];
}
