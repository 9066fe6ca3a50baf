// An app behind the gateway. What it does depends on the last segment of the path.

import { createHash } from "node:crypto";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";

const eventStreams = new Set();
let crashes = 0;

const actions = {
  download(request, response, query) {
    const megabyte = Buffer.alloc(1 << 20, "x");
    const count = Number(query.get("megabytes"));
    response.setHeader("content-length", count << 20);
    pipeline(Readable.from(Array(count).fill(megabyte)), response).catch(() => {});
  },
  events(request, response) {
    response.writeHead(200, { "content-type": "text/event-stream" }).write("data: open\n\n");
    eventStreams.add(response.on("close", () => eventStreams.delete(response)));
  },
  emit(request, response, query) {
    for (const stream of eventStreams) stream.write(`data: ${query.get("text")}\n\n`);
    response.end();
  },
  hang() {},
  // Closes the connection once it is idle, without having said that it would.
  leave: (request, response) => response.end(() => request.socket.end()),
  stall: (request, response) => response.write("the beginning"),
  crash(request) {
    crashes += 1;
    request.socket.destroy();
  },
  // Answers with the status and headers that the query names.
  reply(request, response, query) {
    for (const [name, value] of query) response.appendHeader(name, value);
    response.writeHead(Number(query.get("status") ?? 200)).end("body");
  },
};

function echo(request, response) {
  let bytes = 0;
  request.on("data", (chunk) => (bytes += chunk.length));
  request.on("end", () => {
    const { method, url, headers } = request;
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ method, url, headers, bytes, crashes, port: request.socket.remotePort }));
  });
}

const server = createServer((request, response) => {
  const [path, query] = request.url.split("?");
  (actions[path.split("/").pop()] ?? echo)(request, response, new URLSearchParams(query));
});
// So that it is Postern that closes an idle connection.
server.keepAliveTimeout = 60_000;

// Completes a WebSocket handshake, says who it was told is calling, and then echoes every byte.
server.on("upgrade", (request, socket) => {
  const key = `${request.headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
  const lines = [
    "HTTP/1.1 101 Switching Protocols",
    "connection: upgrade",
    "upgrade: websocket",
    `sec-websocket-accept: ${createHash("sha1").update(key).digest("base64")}`,
    `x-caller: ${request.headers["x-user-id"]}`,
  ];
  socket.on("error", () => {}).write(`${lines.join("\r\n")}\r\n\r\n`);
  socket.pipe(socket);
});

server.listen(0, "127.0.0.1", () => console.log(`listening at http://127.0.0.1:${server.address().port}`));
