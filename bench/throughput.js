// Postern against its peers: session checks, proxying, login, start-up and streaming.

import { once } from "node:events";
import { createServer, request } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { fileURLToPath } from "node:url";
import { createChunks, stringToBase64URL } from "@supabase/ssr";
import { decodeJwt, decodeProtectedHeader, SignJWT } from "jose";
import { compare, median, milliseconds, ratio, table, Target } from "./lib/load.js";
import { freePort, inParallel, LOAD_CORE, main, onPath, Program, SERVER_CORE } from "./lib/processes.js";
import { emailOf, PASSWORD, post, Stack } from "./lib/stack.js";
import { nginx, nginxProxy } from "./peers/nginx.js";
import { oauth2Proxy } from "./peers/oauth2-proxy.js";

const SESSIONS = 1000;
const ROUNDS = 7;
const SECONDS = 3;
const SMALL_REPLY = '{"orders":[]}';

/**
 * What each user gets straight from Auth, for the peers. lite's tokens are signed again with ES256.
 *
 * @param {Stack} stack
 */
function grantsForPeers(stack) {
  const key = stack.state.signing_key;
  return inParallel(SESSIONS, 4, async (index) => {
    const { json } = await post(`${stack.authUrl}/token?grant_type=password`, { email: emailOf(index), password: PASSWORD });
    if (decodeProtectedHeader(json.access_token).alg === "ES256") return json;
    const signed = new SignJWT(decodeJwt(json.access_token)).setProtectedHeader({ alg: "ES256", kid: key.kid });
    return { ...json, access_token: await signed.sign(key) };
  });
}

/** @param {Stack} stack */
async function requests(stack) {
  const upstream = await nginx(LOAD_CORE, `default_type application/json; return 200 '${SMALL_REPLY}';`);
  const postern = await stack.replica({ core: SERVER_CORE, routes: `[[routes]]\npath = "/app"\nupstream = "${upstream.url}"` });
  const idle = postern.program.megabytes();
  const cookies = await inParallel(SESSIONS, 4, async (index) => (await post(`${stack.url}/api/auth/login`, { email: emailOf(index), password: PASSWORD })).cookie);

  const grants = await grantsForPeers(stack);
  const jwks = { keys: [{ ...stack.state.signing_key, d: undefined }] };
  /** @param {string} kind */
  const nodePeer = async (kind) => {
    const port = String(await freePort());
    const command = ["node", fileURLToPath(new URL("peers/node.js", import.meta.url)), kind, port, JSON.stringify(jwks), upstream.url];
    return { url: `http://127.0.0.1:${port}`, program: await new Program(command, { core: SERVER_CORE }).answering(`http://127.0.0.1:${port}`) };
  };
  const ssrCookies = grants.map((grant) => createChunks("sb", `base64-${stringToBase64URL(JSON.stringify(grant))}`).map(({ name, value }) => `${name}=${value}`).join("; "));
  const joseCookies = grants.map((grant) => `token=${grant.access_token}`);
  const jose = await nodePeer("jose");

  /** @type {Target[]} */
  const targets = [];
  /**
   * @param {string} name
   * @param {{url: string, program: Program}} server
   * @param {string} path
   * @param {string[]} cookies
   * @param {string} expected
   */
  const add = async (name, { url, program }, path, cookies, expected) => {
    const target = await new Target(name, program, url + path, cookies).learnReply(cookies[0] ?? "", expected);
    await target.load(SECONDS);
    targets.push(target);
    return target;
  };
  const health = await add("Postern /healthz", postern, "/healthz", [""], "ok");
  const session = await add("Postern session", postern, "/api/auth/session", cookies, emailOf(0));
  const ssr = await add("Fastify, @supabase/ssr", await nodePeer("ssr"), "/session", ssrCookies, emailOf(0));
  const joseSession = await add("Fastify, jose", jose, "/session", joseCookies, emailOf(0));
  const proxy = await add("Postern proxy", postern, "/app/small", cookies, SMALL_REPLY);
  const plain = await add("nginx proxy, no auth", await nginxProxy(SERVER_CORE, upstream.url), "/app/small", [""], SMALL_REPLY);
  const nodeProxy = await add("Fastify, jose, reply-from", jose, "/app/small", joseCookies, SMALL_REPLY);
  /** @type {[Target, Target, number][]} */
  const goals = [[session, health, 0.6], [session, ssr, 30], [session, joseSession, 8], [proxy, plain, 0.55], [proxy, nodeProxy, 8]];
  if (onPath("oauth2-proxy")) {
    const peer = await oauth2Proxy(upstream.url, grants.map((grant) => grant.access_token), stack.state.signing_key, jwks);
    goals.push([proxy, await add("oauth2-proxy", peer, "/app/small", peer.cookies, SMALL_REPLY), 3]);
  } else {
    console.log("oauth2-proxy is not on PATH, so it is not measured.");
  }

  await compare(targets, ROUNDS, SECONDS);
  table(["Ratio", "Measured", "Goal"], goals.map(([ours, theirs, goal]) => [`${ours.name} to ${theirs.name}`, `${ratio(ours, theirs).toFixed(2)}x`, `at least ${goal}x`]));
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
    ["Measure", "Measured", "Goal"],
    [
      ["Login, to the same call made to Auth", await login(stack), "at most 1.15x"],
      ["Memory when idle", `${idle.toFixed(1)} MB`, "under 25 MB"],
      ["Start, until /healthz answers", `${(await startUp(stack)).toFixed(0)} ms`, "under 200 ms"],
      ["Memory added by 1 GB up and 1 GB down", `${(await streaming(stack)).toFixed(1)} MB`, "under 20 MB"],
    ],
  );
});
