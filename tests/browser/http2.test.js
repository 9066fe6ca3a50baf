// Postern as the end of TLS: HTTP/2 and its limits, and renewed certificates.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import * as http2 from "node:http2";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { describe, it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import * as tls from "node:tls";
import { PASSWORD, signedInTab } from "./support/people.js";
import { eventually, listen, temporaryFolder } from "./support/servers.js";
import { openTab, replica } from "./support/world.js";

const UNTRUSTED = { rejectUnauthorized: false };

function writeCertificate(certificate, key, name) {
  const flags = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=${name}`.split(" ");
  execFileSync("openssl", [...flags, "-out", certificate, "-keyout", key], { stdio: "pipe" });
}

/** Postern under TLS, with `app` behind /app. */
async function serve(t, app = () => {}, settings = {}) {
  const [folder, upstream] = [temporaryFolder(), await listen(app)];
  t.after(upstream.stop);
  const [certificate, key] = [join(folder, "own.crt"), join(folder, "own.key")];
  writeCertificate(certificate, key, "first");
  const routes = `[[routes]]\npath = "/app"\nupstream = "http://127.0.0.1:${upstream.port}"\nrequire = "optional"`;
  const files = { "server.tls_cert_file": certificate, "server.tls_key_file": key };
  const url = await replica(t, { routes, settings: { ...files, ...settings } });
  t.after(() => fs.rmSync(folder, { recursive: true }));
  return { url, folder, certificate, key };
}

async function connect(t, url) {
  const session = http2.connect(url, UNTRUSTED).on("error", () => {});
  t.after(() => session.destroy());
  await once(session, "remoteSettings");
  return session;
}

const ask = (session, path, headers) => session.request({ ":path": path, ...headers }).on("error", () => {});
const statusOf = async (stream) => (await once(stream, "response"))[0][":status"];
const closes = (emitter) => new Promise((done) => emitter.once("close", done));

describe("HTTP/2", { concurrency: 2, timeout: 120_000 }, () => {
  it("gives a signed-in tab more than six event streams", async (t) => {
    const { url } = await serve(t, ({ headers }, response) => {
      response.writeHead(200, { "content-type": "text/event-stream" }).write(`data: ${headers["x-user-id"]}\n\n`);
    });
    const [{ user }, page] = [await signedInTab(t), await openTab(t, { ignoreHTTPSErrors: true })];
    await page.goto(`${url}/healthz`);
    const heard = await page.evaluate(
      async (credentials) => {
        await fetch("/api/auth/login", { method: "POST", body: new URLSearchParams(credentials) });
        const first = (_, n) => new Promise((done) => (new EventSource(`/app/${n}`).onmessage = (e) => done(e.data)));
        return Promise.all(Array.from({ length: 12 }, first));
      },
      { email: user.email, password: PASSWORD },
    );
    assert.deepEqual(heard, Array(12).fill(user.id));
  });

  it("passes a body on whole, and never a cancelled one as if it were", async (t) => {
    const endings = [];
    const { url } = await serve(t, (request, response) => {
      endings.push("began");
      const echo = (body) => response.end(`${request.url} ${request.headers.cookie} ${body}`);
      text(request).then(echo, () => endings.push("cut"));
    });
    const session = await connect(t, url);
    const whole = ask(session, "/app/a?b", { ":method": "POST", cookie: ["one=1", "two=2"] }).end("all of it");
    assert.equal(await text(whole), "/app/a?b one=1; two=2 all of it");

    const abandon = new AbortController();
    const half = session.request({ ":path": "/app", ":method": "POST" }, { signal: abandon.signal });
    half.on("error", () => {}).write("half");
    await eventually("the second request", () => endings.length === 2);
    abandon.abort();
    await eventually("the upstream to see the cut", () => endings.includes("cut"));
  });

  it("bounds streams, headers and bodies", async (t) => {
    const session = await connect(t, (await serve(t, undefined, { "server.max_header_bytes": 16384 })).url);
    assert.equal(session.remoteSettings.maxConcurrentStreams, 128);
    const body = ask(session, "/api/auth/login", { ":method": "POST", "content-type": "application/json" });
    assert.equal(await statusOf(body.end(Buffer.alloc(2 << 20))), 413);
    assert.equal(await statusOf(ask(session, "/healthz", { large: "x".repeat(17_000) })), 431);
  });

  it("closes a connection that cancels without end, and one that is idle", async (t) => {
    let arrived = 0;
    const { url } = await serve(t, () => (arrived += 1), { "server.keep_alive_seconds": 2 });
    const [idle, restless] = [await connect(t, url), await connect(t, url)];
    const idleClosed = closes(idle);
    assert.equal(await statusOf(ask(idle, "/healthz").resume()), 200);
    let rounds = 0;
    for (; rounds < 30 && !restless.destroyed; rounds += 1) {
      const streams = Array.from({ length: 100 }, () => ask(restless, "/app"));
      while (arrived < 100 * (rounds + 1) && !restless.destroyed) await sleep(5);
      for (const stream of streams) stream.close(http2.constants.NGHTTP2_CANCEL);
    }
    assert.ok(rounds > 5 && rounds < 30, `closed after ${rounds} rounds`);
    await idleClosed;
  });

  it("answers HEAD with no body", async (t) => {
    const session = await connect(t, (await serve(t)).url);
    const [head, get] = [ask(session, "/api/openapi.json", { ":method": "HEAD" }), ask(session, "/api/openapi.json")];
    const [[headers], body, whole] = await Promise.all([once(head, "response"), text(head), text(get)]);
    assert.deepEqual([headers[":status"], body, head.rstCode], [200, "", 0]);
    assert.equal(Number(headers["content-length"]), Buffer.byteLength(whole));
    assert.ok(JSON.parse(whole).paths);
  });

  it("resets a reply of one large chunk that the client does not read", async (t) => {
    const session = await connect(t, (await serve(t, undefined, { "gateway.timeout_seconds": 2 })).url);
    const unread = ask(session, "/api/openapi.json");
    await eventually("the reset", () => unread.closed);
    assert.notEqual(unread.rstCode, 0);
  });

  it("lets go of a reply that the client does not read, and serves its other requests", async (t) => {
    let released;
    const send = (_, response) => {
      released = closes(response);
      const pour = () => response.write(Buffer.alloc(1 << 20));
      response.on("drain", pour);
      pour();
    };
    const session = await connect(t, (await serve(t, send, { "gateway.timeout_seconds": 2 })).url);
    assert.equal(await statusOf(ask(session, "/app")), 200);
    await released;
    assert.equal(await statusOf(ask(session, "/healthz")), 200);
  });
});

describe("a renewed certificate", () => {
  it("is served without a restart, once its key is there too", async (t) => {
    const { url, folder, certificate, key } = await serve(t);
    const servedName = async () => {
      const socket = tls.connect({ host: "127.0.0.1", port: new URL(url).port, ...UNTRUSTED });
      await once(socket, "secureConnect");
      const { subject } = socket.getPeerCertificate();
      socket.destroy();
      return subject.CN;
    };
    writeCertificate(certificate, join(folder, "new.key"), "second");
    await sleep(2500);
    assert.equal(await servedName(), "first");
    fs.renameSync(join(folder, "new.key"), key);
    await eventually("the new certificate", async () => (await servedName()) === "second");
  });
});
