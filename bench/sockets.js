// What idle Realtime sockets cost, and how soon a logout closes one.

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket, WebSocketServer } from "ws";
import { median, milliseconds, table, whole } from "./lib/load.js";
import { freePort, inParallel, main, SERVER_CORE } from "./lib/processes.js";
import { post, Stack } from "./lib/stack.js";

const SESSIONS = 1000;
/** Each takes two file descriptors, in Postern and here. */
const SOCKETS = Number(process.env.SOCKETS ?? 10_000);
/** As supabase-js sends them. */
const HEARTBEAT_SECONDS = 25;
const HEARTBEAT = '[null,"1","phoenix","heartbeat",{}]';
const JOIN = '["1","1","realtime:room","phx_join",{"config":{}}]';
const REPLY = '[null,"1","phoenix","phx_reply",{"status":"ok","response":{}}]';
const LOGOUTS = 21;

await main(async () => {
  const stack = await Stack.start();
  await stack.addUsers(0, SESSIONS);
  const port = await freePort();
  new WebSocketServer({ port, host: "127.0.0.1" }).on("connection", (socket) => {
    socket.on("message", () => socket.send(REPLY)).on("error", () => {});
  });
  const settings = {
    SUPABASE__REALTIME_URL: `http://127.0.0.1:${port}`,
    GATEWAY__REALTIME: "true",
    REALTIME__SOCKETS_PER_CALLER: String(SOCKETS),
  };
  const [postern, other] = [await stack.replica({ core: SERVER_CORE, settings }), await stack.replica({})];
  const cookies = await inParallel(SESSIONS, 4, (index) => stack.signIn(index));
  const sockets = await inParallel(SOCKETS, 32, async (index) => {
    const headers = { cookie: cookies[index % SESSIONS] };
    const socket = new WebSocket(`ws://127.0.0.1:${postern.port}/realtime/v1/websocket?vsn=2.0.0`, { headers });
    await once(socket, "open");
    socket.send(JOIN);
    await once(socket, "message");
    return socket;
  });

  /** @param {() => Promise<unknown>} meanwhile */
  const percentOfCore = async (meanwhile) => {
    const before = postern.program.cpuSeconds();
    const seconds = (await milliseconds(meanwhile)) / 1000;
    return `${((100 * (postern.program.cpuSeconds() - before)) / seconds).toFixed(1)}%`;
  };
  const beat = async (/** @type {WebSocket} */ socket) => {
    await sleep(Math.random() * HEARTBEAT_SECONDS * 1000);
    socket.send(HEARTBEAT);
  };
  const silent = await percentOfCore(() => sleep(30_000));
  const beating = await percentOfCore(() => Promise.all(sockets.map(beat)));
  if (sockets.some((socket) => socket.readyState !== WebSocket.OPEN)) throw new Error("an idle socket was closed");
  const megabytes = postern.program.megabytes();

  const closings = [];
  for (const [index, socket] of sockets.slice(0, LOGOUTS).entries()) {
    const closed = once(socket, "close");
    const logOut = () => post(`${other.url}/api/auth/logout`, {}, { cookie: cookies[index] ?? "" });
    closings.push(await milliseconds(() => Promise.all([logOut(), closed])));
  }
  table(
    [`${whole(SOCKETS)} sockets`, "Measured"],
    [
      ["Memory", `${megabytes.toFixed(0)} MB`],
      ["Share of a core, silent", silent],
      ["Share of a core, with heartbeats", beating],
      ["From a logout at another replica to the close, median", `${median(closings).toFixed(0)} ms`],
    ],
  );
});
