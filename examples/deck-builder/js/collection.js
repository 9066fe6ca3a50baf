import { collection, setOwned } from "./api.js";
import { cardFace, stepper } from "./cards.js";
import { cardCount, h, heading, showError } from "./dom.js";

const MOST_OWNED = 99;

export async function collectionPage() {
  const prints = await collection();
  const owned = new Map(prints.map((print) => [print, print.collection_entries[0]?.quantity ?? 0]));
  const tally = h("span");
  const count = () => {
    const held = [...owned.values()].filter((quantity) => quantity > 0);
    const sum = held.reduce((sum, quantity) => sum + quantity, 0);
    tally.textContent = `${cardCount(sum)}, covering ${held.length} of the ${prints.length} in the set`;
  };
  const faces = [...owned].map(([print, quantity]) =>
    cardFace(
      print.cards,
      stepper(print.cards, quantity, MOST_OWNED, (changed) => {
        owned.set(print, changed);
        count();
        setOwned(print, changed).catch(showError);
      }),
    ),
  );
  count();
  return [heading("Your collection", tally), h("ul", { className: "cards" }, ...faces)];
}
