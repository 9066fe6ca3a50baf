// What idle Realtime sockets cost beside nginx, and how soon a logout closes one.

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket, WebSocketServer } from "ws";
import { median, milliseconds, table, whole } from "./lib/load.js";
import { freePort, inParallel, main, SERVER_CORE } from "./lib/processes.js";
import { post, Stack } from "./lib/stack.js";
import { nginxTunnel } from "./peers/nginx.js";

/** @import { Program } from "./lib/processes.js" */

const SESSIONS = 1000;
/** Each takes two file descriptors, in Postern and here. */
const SOCKETS = Number(process.env.SOCKETS ?? 10_000);
/** As supabase-js sends them. */
const HEARTBEAT_SECONDS = 25;
const HEARTBEAT = '[null,"1","phoenix","heartbeat",{}]';
const JOIN = '["1","1","realtime:room","phx_join",{"config":{}}]';
const REPLY = '[null,"1","phoenix","phx_reply",{"status":"ok","response":{}}]';
const LOGOUTS = 21;

/**
 * @param {string} url
 * @param {string[]} cookies
 */
const openSockets = (url, cookies) =>
  inParallel(SOCKETS, 32, async (index) => {
    const headers = { cookie: cookies[index % SESSIONS] };
    const socket = new WebSocket(`${url.replace("http", "ws")}/realtime/v1/websocket?vsn=2.0.0`, { headers });
    await once(socket, "open");
    socket.send(JOIN);
    await once(socket, "message");
    return socket;
  });

/**
 * Its memory, and its share of a core without heartbeats and with them.
 *
 * @param {Program} server
 * @param {WebSocket[]} sockets
 */
async function costs(server, sockets) {
  /** @param {() => Promise<unknown>} meanwhile */
  const percentOfCore = async (meanwhile) => {
    const before = server.cpuSeconds();
    const seconds = (await milliseconds(meanwhile)) / 1000;
    return `${((100 * (server.cpuSeconds() - before)) / seconds).toFixed(1)}%`;
  };
  const beat = async (/** @type {WebSocket} */ socket) => {
    await sleep(Math.random() * HEARTBEAT_SECONDS * 1000);
    socket.send(HEARTBEAT);
  };
  const silent = await percentOfCore(() => sleep(30_000));
  const beating = await percentOfCore(() => Promise.all(sockets.map(beat)));
  if (sockets.some((socket) => socket.readyState !== WebSocket.OPEN)) throw new Error("an idle socket was closed");
  return [`${server.megabytes().toFixed(0)} MB`, silent, beating];
}

await main(async () => {
  const stack = await Stack.start();
  await stack.addUsers(0, SESSIONS);
  const port = await freePort();
  const realtime = new WebSocketServer({ port, host: "127.0.0.1" }).on("connection", (socket) => {
    socket.on("message", () => socket.send(REPLY)).on("error", () => {});
  });
  const settings = {
    SUPABASE__REALTIME_URL: `http://127.0.0.1:${port}`,
    GATEWAY__REALTIME: "true",
    REALTIME__SOCKETS_PER_CALLER: String(SOCKETS),
  };
  const [postern, other] = [await stack.replica({ core: SERVER_CORE, settings }), await stack.replica({})];
  const cookies = await inParallel(SESSIONS, 4, (index) => stack.signIn(index));
  const sockets = await openSockets(postern.url, cookies);
  const ours = await costs(postern.program, sockets);

  const closings = [];
  for (const [index, socket] of sockets.slice(0, LOGOUTS).entries()) {
    const closed = once(socket, "close");
    const logOut = () => post(`${other.url}/api/auth/logout`, {}, { cookie: cookies[index] ?? "" });
    closings.push(await milliseconds(() => Promise.all([logOut(), closed])));
  }

  // One after the other, since this process may not have the file descriptors for both.
  await postern.program.stop();
  for (const socket of [...sockets, ...realtime.clients]) socket.terminate();
  const nginx = await nginxTunnel(SERVER_CORE, settings.SUPABASE__REALTIME_URL, SOCKETS);
  const theirs = await costs(nginx.program, await openSockets(nginx.url, cookies));
  table(
    [`${whole(SOCKETS)} sockets`, "Memory", "Share of a core, silent", "With heartbeats"],
    [
      ["Postern", ...ours],
      ["nginx, no auth", ...theirs],
    ],
  );
  console.log(`\nFrom a logout at another replica to the close, median: ${median(closings).toFixed(0)} ms`);
});
