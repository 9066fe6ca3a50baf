// The real Realtime client through the relay, against a scripted server, with ten-second tokens.

import assert from "node:assert/strict";
import { once } from "node:events";
import { after, afterEach, before, describe, it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import WebSocket from "ws";
import { LIBRARIES, startApp } from "./drop-in/app.js";
import { startRealtime } from "./drop-in/realtime.js";
import { appTab, signedInAppTab } from "./drop-in/tab.js";
import { PASSWORD, post, unique } from "./support/people.js";
import { eventually, startReplica } from "./support/servers.js";

describe("Realtime", { concurrency: true }, () => {
  let app, realtime, relay, plain;
  before(async () => {
    app = await startApp({ args: ["--token-ttl", "10"] });
    realtime = await startRealtime(app);
    const settings = { "supabase.realtime_url": realtime.url, "gateway.realtime": true };
    relay = await startReplica(app.stack, { routes: app.routes, settings });
    const limits = {
      "realtime.max_message_bytes": 100_000,
      "realtime.channels_per_socket": 2,
      "realtime.sockets_per_caller": 2,
    };
    plain = await startReplica(app.stack, {
      routes: app.routes,
      settings: { ...settings, ...limits, "drop_in.enabled": false, "gateway.timeout_seconds": 8 },
    });
  });
  after(async () => {
    await Promise.all([relay.stop(), plain.stop()]);
    realtime.stop();
    await app.stop();
  });
  afterEach(() => assert.deepEqual(realtime.faults, []));

  async function subscribe(page) {
    const name = unique("room");
    await page.evaluate((name) => {
      window.heard = [];
      window.room = window.db.channel(name, { config: { private: true } });
      window.room.on("broadcast", { event: "news" }, ({ payload }) => window.heard.push(payload.text)).subscribe();
    }, name);
    return name;
  }
  const joinedAs = (name, id) =>
    eventually(
      `a join as ${id}`,
      () => realtime.channel(name) && realtime.channel(name).claims.sub === id && realtime.channel(name),
    );
  async function delivers(page, name, text = unique("news"), expected = text) {
    realtime.channel(name).push("broadcast", { type: "broadcast", event: "news", payload: { text } });
    await page.waitForFunction((text) => window.heard.includes(text), expected);
  }

  for (const [version, library] of Object.entries(LIBRARIES)) {
    it(`${version}: delivers across refreshes and a reconnect, and stops at logout`, async (t) => {
      const { page, user, email } = await signedInAppTab(t, app, { library, url: relay.url });
      const name = await subscribe(page);
      const channel = await joinedAs(name, user.id);
      for (let refreshes = 0; refreshes < 4; refreshes += 1) {
        const { token } = channel;
        await eventually("a renewal", () => channel.token !== token);
        await delivers(page, name);
      }
      assert.equal(realtime.channel(name), channel);
      const signature = channel.token.split(".")[2];
      await delivers(page, name, `bad: ${signature}`, `bad: ${"x".repeat(signature.length)}`);

      await page.evaluate((name) => window.room.send({ type: "broadcast", event: "up", payload: { name } }), name);
      await eventually("the page's broadcast", () =>
        realtime.received.some(({ binary, text }) => binary?.includes(name) || text?.payload.name === name),
      );
      await page.evaluate(
        (name) => window.db.channel(`${name}-rest`).send({ type: "broadcast", event: "up", payload: {} }),
        name,
      );
      await eventually("the REST broadcast", () =>
        realtime.received.some(({ rest, sub }) => rest === "/api/broadcast" && sub === user.id),
      );

      channel.socket.terminate();
      await eventually("a new socket", () => realtime.channel(name) && realtime.channel(name) !== channel);
      await joinedAs(name, user.id);
      await delivers(page, name);

      const other = await appTab(t, app, { library });
      await other.ok("auth.signInWithPassword", { email, password: PASSWORD });
      await other.ok("auth.signOut");
      await eventually("the channel's end", () => realtime.channel(name)?.claims.sub !== user.id, 3);
    });

    it(`${version}: follows a sign-in made after the socket opened`, async (t) => {
      const { user, email } = await signedInAppTab(t, app, { url: relay.url });
      const page = await appTab(t, app, { library, url: relay.url });
      const name = await subscribe(page);
      await joinedAs(name, undefined);
      await page.ok("auth.signInWithPassword", { email, password: PASSWORD });
      await joinedAs(name, user.id);
      await delivers(page, name);
    });
  }

  it("joins as nobody when the page has lost its session, whatever its cookie", async (t) => {
    const { page } = await signedInAppTab(t, app, { url: relay.url });
    await page.evaluate(() => localStorage.clear());
    await page.reload();
    await joinedAs(await subscribe(page), undefined);
  });

  /** A user with only a cookie, outside drop-in mode, and a way to open bare sockets as them. */
  async function cookieUser(t) {
    const { page, user, email } = await signedInAppTab(t, app);
    await post(page, `${plain.url}/api/auth/login`, { email, password: PASSWORD });
    const cookie = (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join("; ");
    const open = async (headers) => {
      const socket = new WebSocket(`${plain.url}/realtime/v1/websocket?apikey=x&vsn=2.0.0`, {
        headers: { cookie, origin: plain.url, "x-api-key": "x", ...headers },
      });
      t.after(() => socket.terminate());
      await once(socket, "open");
      return socket;
    };
    return { user, open };
  }
  const joinFrame = (name, payload = {}) => JSON.stringify(["1", "1", `realtime:${name}`, "phx_join", payload]);

  it("works on the cookie alone, and ignores the page's own tokens", async (t) => {
    const { user, open } = await cookieUser(t);
    const [socket, name, secret] = [await open(), unique("room"), app.setting("secret_key")];
    socket.send(joinFrame(name, { user_token: secret, access_token: secret }));
    socket.send(JSON.stringify(["1", "2", `realtime:${name}`, "access_token", { access_token: secret }]));
    const channel = await joinedAs(name, user.id);
    await sleep(500);
    assert.equal(channel.claims.sub, user.id);
    await assert.rejects(open({ origin: "https://evil.test" }), /403/);
    await open();
    await assert.rejects(open(), /429/);
  });

  it("closes a bearer client's socket when its token expires", async (t) => {
    const { page, email } = await signedInAppTab(t, app);
    const login = { email, password: PASSWORD, transport: "bearer" };
    const { session } = await post(page, `${plain.url}/api/auth/login`, login);
    const headers = { authorization: `Bearer ${session.access_token}` };
    const socket = new WebSocket(`${plain.url}/realtime/v1/websocket?vsn=2.0.0`, { headers });
    t.after(() => socket.terminate());
    assert.equal((await once(socket, "close", { signal: AbortSignal.timeout(30_000) }))[0], 1008);
  });

  it("closes a socket that breaks a limit, and keeps the session", async (t) => {
    const { user, open } = await cookieUser(t);
    for (const [frames, expected] of [
      [["not json"], 1007],
      [[joinFrame("a", [])], 1007],
      [[Buffer.from([0, 1, 2])], 1007],
      [[joinFrame("a", { pad: "x".repeat(100_000) })], 1009],
      [["a", "b", "c"].map((name) => joinFrame(name)), 1008],
    ]) {
      const socket = await eventually("a free socket", () => open().catch(() => null));
      for (const frame of frames) socket.send(frame);
      assert.equal((await once(socket, "close"))[0], expected);
    }
    const [socket, name] = [await eventually("a free socket", () => open().catch(() => null)), unique("room")];
    socket.send(joinFrame(name));
    const channel = await joinedAs(name, user.id);

    // What a slow reader leaves unread stays with the sender.
    socket.pause();
    for (let sent = 0; sent < 600; sent += 1) channel.push("broadcast", { text: "x".repeat(90_000) });
    await sleep(1500);
    assert.ok(channel.socket.bufferedAmount > 30_000_000, `${channel.socket.bufferedAmount} bytes are waiting`);
    await eventually("the slow socket's end", () => !realtime.channel(name));
  });
});
