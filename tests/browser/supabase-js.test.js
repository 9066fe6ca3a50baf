// The real library, in the page, with nothing but the cookie.

import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, it } from "node:test";
import { signedInTab } from "./support/people.js";
import { repository } from "./support/servers.js";
import { openTab, world } from "./support/world.js";

/** Opens a page on `origin`, and makes a client there called `db`. */
async function connect(page, origin, { sendsCookies = false } = {}) {
  await page.goto(origin);
  await page.route("**/supabase.js", (route) =>
    route.fulfill({ path: join(repository, "node_modules/@supabase/supabase-js/dist/umd/supabase.js") }),
  );
  await page.addScriptTag({ url: "/supabase.js" });
  // While Playwright intercepts requests, it answers CORS preflights itself.
  await page.unrouteAll();
  const db = await page.evaluateHandle(
    ([url, sendsCookies]) => {
      const global = { fetch: (url, options) => fetch(url, { ...options, credentials: "include" }) };
      return window.supabase.createClient(url, "any-placeholder", sendsCookies ? { global } : undefined);
    },
    [world.stack.url, sendsCookies],
  );
  return (query, argument) => db.evaluate(query, argument);
}

const names = ({ data }) => data.map((row) => row.name);

const features = {
  async filters(ask) {
    const cheap = await ask((db) =>
      db.from("cards").select("name").in("element", ["fire", "water"]).lte("cost", 2).order("name"),
    );
    assert.deepEqual(names(cheap), ["Ember Fox", "Signal Beacon", "Well Keeper"]);
    const either = await ask((db) => db.from("cards").select("name").or("name.ilike.%g oil,cost.gt.5").order("name"));
    assert.deepEqual(names(either), ["Boiling Oil", "Quarry Giant"]);
  },

  async embedding(ask) {
    const { data } = await ask((db) =>
      db.from("cards").select("name, card_prints!inner(rarity)").eq("name", "Quarry Giant"),
    );
    assert.deepEqual(data, [{ name: "Quarry Giant", card_prints: [{ rarity: "rare" }] }]);
  },

  async "counts and ranges"(ask) {
    const part = await ask((db) => db.from("cards").select("name", { count: "exact" }).order("name").range(1, 2));
    assert.deepEqual([part.status, part.count, names(part)], [206, 12, ["Curtain Wall", "Ember Fox"]]);
    const head = await ask((db) => db.from("cards").select("*", { count: "exact", head: true }));
    assert.deepEqual([head.count, head.data], [12, null]);
  },

  async "insert, single(), upsert, update and delete"(ask, user) {
    const made = await ask((db) => db.from("decks").insert({ name: "Tête & 100%" }).select().single());
    assert.deepEqual([made.status, made.data.user_id], [201, user.id]);
    const { id } = made.data;
    const upserted = await ask((db, id) => db.from("decks").upsert({ id, name: "a+b & 100%" }).select("id, name"), id);
    assert.deepEqual(upserted.data, [{ id, name: "a+b & 100%" }]);
    const updated = await ask((db) =>
      db.from("decks").update({ description: "x" }, { count: "exact" }).eq("name", "a+b & 100%"),
    );
    assert.equal(updated.count, 1);
    assert.equal((await ask((db, id) => db.from("decks").delete({ count: "exact" }).eq("id", id), id)).count, 1);
    assert.equal((await ask((db, id) => db.from("decks").select().eq("id", id).maybeSingle(), id)).data, null);
  },

  async CSV(ask) {
    const { data } = await ask((db) => db.from("cards").select("name, cost").eq("cost", 6).csv());
    assert.equal(data, `name,cost\n"Quarry Giant",6`);
  },

  async "schema headers"(ask, user) {
    assert.equal(
      (await ask((db) => db.schema("shop").from("orders").insert({ item: crypto.randomUUID() }))).status,
      201,
    );
    assert.deepEqual((await ask((db) => db.schema("shop").from("orders").select("user_id"))).data, [
      { user_id: user.id },
    ]);
    assert.equal((await ask((db) => db.schema("postern").from("sessions").select())).error.code, "PGRST106");
  },

  async rpc(ask, user) {
    assert.equal((await ask((db) => db.rpc("whoami"))).data, user.id);
    const dear = await ask((db) =>
      db.rpc("cards_costing", { at_least: 5 }, { get: true }).select("name").order("name"),
    );
    assert.deepEqual(names(dear), ["Orchard Warden", "Quarry Giant"]);
  },

  async "PostgREST's errors"(ask) {
    const many = await ask((db) => db.from("cards").select().single());
    assert.deepEqual(
      [many.status, many.error.code, many.error.details],
      [406, "PGRST116", "The result contains 12 rows"],
    );
    const foreign = await ask((db) => db.from("decks").insert({ name: "Theirs", user_id: crypto.randomUUID() }));
    assert.deepEqual([foreign.status, foreign.error.code], [403, "42501"]);
    const unknown = await ask((db) => db.from("cards").select("colour"));
    assert.deepEqual([unknown.status, unknown.error.message], [400, "column cards.colour does not exist"]);
  },
};

describe("supabase-js", () => {
  for (const [where, isElsewhere] of [
    ["on Postern's origin", false],
    ["on an allowed origin", true],
  ]) {
    it(where, async (t) => {
      const { page, user } = await signedInTab(t);
      const ask = await connect(page, isElsewhere ? world.allowedOrigin : world.stack.url, {
        sendsCookies: isElsewhere,
      });
      for (const [name, check] of Object.entries(features)) await t.test(name, () => check(ask, user));
      assert.deepEqual(await page.evaluate(() => [document.cookie, localStorage.length]), ["", 0]);
    });
  }

  it("is anonymous when signed out, whatever the key", async (t) => {
    const ask = await connect(await openTab(t), world.stack.url);
    const { status, data } = await ask((db) => db.rpc("whoami"));
    assert.deepEqual([status, data], [200, null]);
  });

  it("is anonymous on an allowed origin without credentials: include", async (t) => {
    const ask = await connect((await signedInTab(t)).page, world.allowedOrigin);
    const { status, data } = await ask((db) => db.rpc("whoami"));
    assert.deepEqual([status, data], [200, null]);
  });

  it("can neither read nor write from an origin that is not listed", async (t) => {
    const { page, user } = await signedInTab(t);
    const ask = await connect(page, world.unlistedOrigin, { sendsCookies: true });
    assert.match((await ask((db) => db.rpc("whoami"))).error.message, /Failed to fetch/);
    assert.equal((await ask((db) => db.from("decks").insert({ name: "Planted" }))).status, 0);
    assert.deepEqual(await (await page.request.get(`/rest/v1/decks?user_id=eq.${user.id}`)).json(), []);
  });
});
