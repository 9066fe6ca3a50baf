// Postern against its peers: session checks, proxying, login, start-up and streaming.

import { once } from "node:events";
import { createServer, request } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { fileURLToPath } from "node:url";
import { decodeJwt, decodeProtectedHeader, SignJWT } from "jose";
import { ssrCookie, STORAGE_KEY } from "./lib/clients.js";
import { compare, median, milliseconds, ratios, table, warmTarget, withCookies } from "./lib/load.js";
import { freePort, inParallel, main, onPath, Program, SERVER_CORE } from "./lib/processes.js";
import { emailOf, PASSWORD, post, Stack } from "./lib/stack.js";
import { nginxProxy, SMALL_REPLY, smallUpstream } from "./peers/nginx.js";
import { oauth2Proxy } from "./peers/oauth2-proxy.js";

/** @typedef {import("./lib/load.js").Target} Target */

const SESSIONS = 1000;
const ROUNDS = 7;
const SECONDS = 3;

/**
 * What each user gets straight from Auth, for the peers. lite's tokens are signed again with ES256.
 *
 * @param {Stack} stack
 */
function grantsForPeers(stack) {
  const key = stack.state.signing_key;
  return inParallel(SESSIONS, 4, async (index) => {
    const json = await stack.grant(index);
    if (decodeProtectedHeader(json.access_token).alg === "ES256") return json;
    const signed = new SignJWT(decodeJwt(json.access_token)).setProtectedHeader({ alg: "ES256", kid: key.kid });
    return { ...json, access_token: await signed.sign(key) };
  });
}

/** @param {Stack} stack */
async function requests(stack) {
  const upstream = await smallUpstream();
  const postern = await stack.replica({ core: SERVER_CORE, routes: `[[routes]]\npath = "/app"\nupstream = "${upstream.url}"` });
  const idle = `${postern.program.megabytes().toFixed(1)} MB, ${postern.program.megabytes("RssAnon").toFixed(1)} MB`;
  const cookies = withCookies(await inParallel(SESSIONS, 4, (index) => stack.signIn(index)));

  const grants = await grantsForPeers(stack);
  const jwks = { keys: [{ ...stack.state.signing_key, d: undefined }] };
  /** @param {string} kind */
  const nodePeer = async (kind) => {
    const port = String(await freePort());
    const command = ["node", fileURLToPath(new URL("peers/node.js", import.meta.url)), kind, port, JSON.stringify(jwks), upstream.url, STORAGE_KEY];
    return { url: `http://127.0.0.1:${port}`, program: await new Program(command, { core: SERVER_CORE }).answering(`http://127.0.0.1:${port}`) };
  };
  const ssrCookies = withCookies(grants.map(ssrCookie));
  const joseCookies = withCookies(grants.map((grant) => `token=${grant.access_token}`));
  const jose = await nodePeer("jose");

  const health = await warmTarget("Postern /healthz", postern, "/healthz", [{}], "ok");
  const session = await warmTarget("Postern session", postern, "/api/auth/session", cookies, emailOf(0));
  const ssr = await warmTarget("Fastify, @supabase/ssr", await nodePeer("ssr"), "/session", ssrCookies, emailOf(0));
  const joseSession = await warmTarget("Fastify, jose", jose, "/session", joseCookies, emailOf(0));
  const proxy = await warmTarget("Postern proxy", postern, "/app/small", cookies, SMALL_REPLY);
  const plain = await warmTarget("nginx proxy, no auth", await nginxProxy(SERVER_CORE, upstream.url), "/app/small", [{}], SMALL_REPLY);
  const nodeProxy = await warmTarget("Fastify, jose, reply-from", jose, "/app/small", joseCookies, SMALL_REPLY);
  /** @type {[Target, Target][]} */
  const pairs = [[session, health], [session, ssr], [session, joseSession], [proxy, plain], [proxy, nodeProxy]];
  if (onPath("oauth2-proxy")) {
    const peer = await oauth2Proxy(upstream.url, grants.map((grant) => grant.access_token), stack.state.signing_key, jwks);
    pairs.push([proxy, await warmTarget("oauth2-proxy", peer, "/app/small", withCookies(peer.cookies), SMALL_REPLY)]);
  } else {
    console.log("oauth2-proxy is not on PATH, so it is not measured.");
  }

  await compare([...new Set(pairs.flat())], ROUNDS, SECONDS);
  ratios(pairs);
  return idle;
}

/**
 * With a password hashed at Supabase's real cost, in turns.
 *
 * @param {Stack} stack
 */
async function login(stack) {
  const postern = await stack.replica({ core: SERVER_CORE });
  const body = { email: "original@example.com", password: PASSWORD };
  const [ours, direct] = /** @type {[number[], number[]]} */ ([[], []]);
  for (let turn = 0; turn < 61; turn += 1) {
    ours.push(await milliseconds(() => post(`${postern.url}/api/auth/login`, body)));
    direct.push(await milliseconds(() => post(`${stack.authUrl}/token?grant_type=password`, body)));
  }
  return `${(median(ours) / median(direct)).toFixed(2)}x (${median(ours).toFixed(1)} ms to ${median(direct).toFixed(1)} ms)`;
}

/** @param {Stack} stack */
async function startUp(stack) {
  const times = [];
  for (let turn = 0; turn < 9; turn += 1) {
    const starting = stack.replica({ core: SERVER_CORE });
    times.push(await milliseconds(() => starting));
    await (await starting).program.stop("SIGKILL");
  }
  return median(times);
}

/**
 * How much peak memory grows while a gigabyte goes up and another comes down.
 *
 * @param {Stack} stack
 */
async function streaming(stack) {
  const gigabyte = () => Readable.from(Array(1024).fill(Buffer.alloc(1 << 20)));
  /** @param {AsyncIterable<Buffer>} body */
  const drain = async (body) => {
    let bytes = 0;
    for await (const chunk of body) bytes += chunk.length;
    if (bytes !== 1 << 30) throw new Error(`only ${bytes} bytes arrived`);
  };
  const port = await freePort();
  const upstream = createServer((incoming, response) => void drain(incoming).then(() => pipeline(gigabyte(), response))).listen(port, "127.0.0.1");
  const routes = `[[routes]]\npath = "/"\nupstream = "http://127.0.0.1:${port}"\nrequire = "none"\nmax_body_bytes = 0`;
  const postern = await stack.replica({ core: SERVER_CORE, routes });
  const before = postern.program.megabytes();
  const upload = request(`${postern.url}/file`, { method: "PUT" });
  const [[download]] = await Promise.all([once(upload, "response"), pipeline(gigabyte(), upload)]);
  await drain(download);
  upstream.close();
  return postern.program.megabytes("VmHWM") - before;
}

await main(async () => {
  const stack = await Stack.start();
  await stack.addUsers(0, SESSIONS);
  const idle = await requests(stack);
  table(
    ["Measure", "Measured"],
    [
      ["Login, to the same call made to Auth", await login(stack)],
      ["Memory when idle, and what of it is not mapped from files", idle],
      ["Start, until /healthz answers", `${(await startUp(stack)).toFixed(0)} ms`],
      ["Memory added by 1 GB up and 1 GB down", `${(await streaming(stack)).toFixed(1)} MB`],
    ],
  );
});
