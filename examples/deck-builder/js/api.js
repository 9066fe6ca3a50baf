// Every call the app makes. The browser sends Postern's cookies, and Row Level Security does the rest.

/** @typedef {{id: string, email: string | null, username: string | null}} User */
/** @typedef {{id: string, name: string, kind: string, element: string, cost: number, rules: string}} Card */
/** @typedef {{id: string, cards: Card, collection_entries: {quantity: number}[]}} Print */
/**
 * @typedef {object} Deck
 * @property {string} id
 * @property {string} user_id
 * @property {string} name
 * @property {string} description
 * @property {boolean} is_public
 * @property {Record<string, unknown>} card_counts Card id to copies. Its owner can store any JSON here.
 */

/** @type {Promise<unknown>} */
let lastWrite = Promise.resolve();

/**
 * @param {string} path
 * @param {RequestInit} [options]
 */
async function call(path, options) {
  const reply = await fetch(path, options);
  if (reply.status === 401) location.assign(signInUrl());
  const body = await reply.json().catch(() => null);
  // Postern's errors have `error`, and PostgREST's have `message`.
  if (!reply.ok) throw new Error(body?.error ?? body?.message ?? `The server answered ${reply.status}.`);
  return body;
}

/**
 * Writes go one at a time, so that quick clicks are saved in the order they were made.
 *
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 */
function write(method, path, body) {
  const headers = { "content-type": "application/json", prefer: "return=representation,resolution=merge-duplicates" };
  const done = lastWrite.then(() => call(path, { method, headers, body: JSON.stringify(body), keepalive: true }));
  lastWrite = done.catch(() => {});
  return done;
}

export const signInUrl = () => `/auth/login?next=${encodeURIComponent(location.pathname)}`;

/** @returns {Promise<User | null>} */
export async function currentUser() {
  const { user, session } = await call("/api/auth/session");
  if (session && session.state !== "full") {
    // Data is refused until the sign-in is finished, and the sign-in page leads to the step that is left.
    location.replace(signInUrl());
    return new Promise(() => {});
  }
  return user;
}

/** @returns {Promise<{theme: string}>} */
export const preferences = () => call("/api/user/preferences");

/** @returns {Promise<Card[]>} */
export const allCards = () => call("/rest/v1/cards?order=cost,name");

/**
 * The filter is needed because everyone's public decks are readable too.
 *
 * @param {User} user
 * @returns {Promise<Deck[]>}
 */
export const decksOf = (user) => call(`/rest/v1/decks?user_id=eq.${user.id}&order=created_at.desc`);

/**
 * @param {string} id
 * @returns {Promise<Deck | undefined>}
 */
export const findDeck = async (id) => (await call(`/rest/v1/decks?id=eq.${id}`))[0];

/**
 * @param {string} name
 * @returns {Promise<Deck>}
 */
export const createDeck = async (name) => (await write("POST", "/rest/v1/decks", { name }))[0];

/**
 * @param {Deck} deck
 * @param {Partial<Deck>} changes
 */
export async function saveDeck(deck, changes) {
  const saved = await write("PATCH", `/rest/v1/decks?id=eq.${deck.id}`, changes);
  if (saved.length === 0) throw new Error("This deck no longer exists.");
}

/** @param {Deck} deck */
export const deleteDeck = (deck) => write("DELETE", `/rest/v1/decks?id=eq.${deck.id}`);

/** @returns {Promise<Print[]>} Every print, with the user's own entry if there is one. */
export const collection = () =>
  call("/rest/v1/card_prints?select=id,cards(*),collection_entries(quantity)&order=collector_number");

/**
 * @param {Print} print
 * @param {number} quantity
 */
export const setOwned = (print, quantity) =>
  quantity > 0
    ? write("POST", "/rest/v1/collection_entries?on_conflict=user_id,card_print_id", {
        card_print_id: print.id,
        quantity,
      })
    : write("DELETE", `/rest/v1/collection_entries?card_print_id=eq.${print.id}`);
