// A strict stand-in for Supabase Realtime, which cannot run here. It closes a channel when its token
// expires, prefers user_token, and takes a renewal only with its channel's join_ref.

import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { decodeProtectedHeader, importJWK, jwtVerify } from "jose";
import { WebSocketServer } from "ws";

export async function startRealtime(app) {
  const state = JSON.parse(fs.readFileSync(join(app.stack.folder, ".postern/state.json")));
  const keys = {
    HS256: Buffer.from(state.jwt_secret),
    ES256: await importJWK({ ...state.signing_key, d: undefined }, "ES256"),
  };
  const verify = async (token) => (await jwtVerify(token, keys[decodeProtectedHeader(token).alg])).payload;
  const realtime = { channels: new Set(), faults: [], renewals: 0, received: [] };

  const server = createServer(async (request, response) => {
    const { sub } = await verify(request.headers.authorization.slice("Bearer ".length));
    realtime.received.push({ rest: request.url.split("?")[0], sub, body: await json(request) });
    response.writeHead(202).end();
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const sockets = new WebSocketServer({ server, path: "/websocket", maxPayload: 5_000_000 });

  sockets.on("connection", (socket, request) => {
    const query = new URL(request.url, "http://realtime").searchParams;
    const key = request.headers["x-api-key"] ?? query.get("apikey");
    if (key !== app.setting("publishable_key")) realtime.faults.push("the handshake has the wrong key");
    const [usesArrays, joined] = [query.get("vsn") === "2.0.0", new Map()];
    const send = (join_ref, ref, topic, event, payload) =>
      socket.send(
        JSON.stringify(usesArrays ? [join_ref, ref, topic, event, payload] : { join_ref, ref, topic, event, payload }),
      );
    const leave = (channel) => {
      clearTimeout(channel?.expiry);
      realtime.channels.delete(channel);
    };
    const fail = (channel, message) => {
      realtime.faults.push(message);
      leave(channel);
      channel.push("system", { status: "error", message });
      channel.push("phx_close", {});
    };
    async function authorize(channel, token) {
      const claims = await verify(token).catch((error) => fail(channel, error.message));
      if (!claims) return false;
      clearTimeout(channel.expiry);
      const expiry = setTimeout(fail, Math.min(claims.exp * 1000 - Date.now(), 2 ** 30), channel, "Token has expired");
      return Object.assign(channel, { claims, token, expiry });
    }

    socket.on("close", () => joined.forEach(leave));
    socket.on("message", async (data, isBinary) => {
      if (isBinary) return realtime.received.push({ binary: data });
      const frame = JSON.parse(data);
      if (Array.isArray(frame) !== usesArrays) return realtime.faults.push("a frame is in the wrong version");
      const [joinRef, ref, topic, event, payload] = usesArrays
        ? frame
        : ["join_ref", "ref", "topic", "event", "payload"].map((name) => frame[name]);
      const reply = () => send(joinRef, ref, topic, "phx_reply", { status: "ok", response: {} });
      if (event === "phx_join") {
        leave(joined.get(topic));
        const channel = {
          topic,
          joinRef,
          socket,
          push: (event, payload) => send(joinRef, null, topic, event, payload),
        };
        joined.set(topic, channel);
        if (!(await authorize(channel, payload.user_token ?? payload.access_token ?? key))) return;
        if (socket.readyState === socket.OPEN) realtime.channels.add(channel);
        else leave(channel);
        reply();
      } else if (event === "access_token") {
        if (joined.get(topic)?.joinRef !== joinRef) return realtime.faults.push("a renewal has the wrong join_ref");
        if (await authorize(joined.get(topic), payload.access_token)) realtime.renewals += 1;
      } else {
        if (event === "phx_leave") leave(joined.get(topic));
        if (event === "broadcast") realtime.received.push({ text: payload });
        reply();
      }
    });
  });

  return Object.assign(realtime, {
    url: `http://127.0.0.1:${server.address().port}`,
    channel: (name) => [...realtime.channels].find(({ topic }) => topic === `realtime:${name}`),
    stop() {
      realtime.channels.forEach(({ expiry }) => clearTimeout(expiry));
      sockets.clients.forEach((socket) => socket.terminate());
      server.close().closeAllConnections();
    },
  });
}
