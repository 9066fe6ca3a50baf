// What an existing app pays for drop-in mode: proxying, getUser, a PostgREST query and a Next.js page.

import { fileURLToPath } from "node:url";
import { DROP_IN, FROM_A_PAGE, signInDropIn, ssrCookie } from "./lib/clients.js";
import { compare, median, milliseconds, p99, ratios, table, warmTarget, withCookies } from "./lib/load.js";
import { freePort, inParallel, main, Program, SERVER_CORE } from "./lib/processes.js";
import { emailOf, Stack } from "./lib/stack.js";
import { SMALL_REPLY, smallUpstream, supabaseGateway } from "./peers/nginx.js";

const SESSIONS = 500;
const ROUNDS = 7;
const QUERY_ROUNDS = 21;
const SECONDS = 2;
const PAGE_VISITORS = 20;
const PAGE_LOADS = { toWarmUp: 200, measured: 1000 };
const QUERY = "/user_preferences?select=user_id,theme";

/** @typedef {{session: {access_token: string, user: {id: string}}, cookie: string}} Browser */

/** @param {Browser} browser */
const allCookies = ({ session, cookie }) => `${cookie}; ${ssrCookie(session)}`;

/** @param {Browser} browser */
const asSupabaseJs = (browser) => ({ ...FROM_A_PAGE, authorization: `Bearer ${browser.session.access_token}`, cookie: allCookies(browser) });

/** @param {Browser["session"]} grant */
const asBearer = (grant) => ({ authorization: `Bearer ${grant.access_token}` });

/**
 * @param {Stack} stack
 * @param {Browser[]} browsers
 * @param {Browser["session"][]} grants
 */
async function requests(stack, browsers, grants) {
  const upstream = await smallUpstream();
  const routes = `[[routes]]\npath = "/app"\nupstream = "${upstream.url}"`;
  const usual = await stack.replica({ core: SERVER_CORE, routes });
  const dropIn = await stack.replica({ core: SERVER_CORE, routes, settings: { ...DROP_IN, SUPABASE__REST_URL: upstream.url } });
  const [clients, id] = [browsers.map(asSupabaseJs), grants[0]?.user.id ?? "no user"];
  // A child of `postern dev`, so its CPU time and memory are not known here.
  const auth = { url: stack.authUrl };

  const proxy = await warmTarget("Proxy", usual, "/app/small", withCookies(browsers.map(({ cookie }) => cookie)), SMALL_REPLY);
  /** @type {Parameters<typeof ratios>[0]} */
  const pairs = [
    [await warmTarget("Proxy with a placeholder", dropIn, "/rest/v1/small", clients, SMALL_REPLY), proxy],
    [await warmTarget("Proxy with an ssr cookie", dropIn, "/app/small", withCookies(browsers.map(allCookies)), SMALL_REPLY), proxy],
    [await warmTarget("getUser at Postern", dropIn, "/auth/v1/user", clients, id), await warmTarget("getUser at Auth", auth, "/user", grants.map(asBearer), id)],
  ];
  await compare([...new Set(pairs.flat())], ROUNDS, SECONDS);
  ratios(pairs);
  for (const { program } of [usual, dropIn]) await program.stop();
}

/**
 * Apart from the rest and in more rounds, because the difference is smaller than one round's noise.
 *
 * @param {Stack} stack
 * @param {Browser[]} browsers
 * @param {Browser["session"][]} grants
 */
async function query(stack, browsers, grants) {
  const postern = await stack.replica({ core: SERVER_CORE, settings: DROP_IN });
  const id = grants[0]?.user.id ?? "no user";
  const through = await warmTarget("A query through Postern", postern, `/rest/v1${QUERY}`, browsers.map(asSupabaseJs), id);
  const direct = await warmTarget("A query at PostgREST", { url: stack.restUrl }, QUERY, grants.map(asBearer), id);
  await compare([through, direct], QUERY_ROUNDS, SECONDS);
  ratios([[through, direct]]);
  await postern.program.stop();
}

/**
 * One build of the example runs twice. Built with no URL, it reads one when it starts.
 *
 * @param {Stack} stack
 * @param {Browser[]} browsers
 * @param {Browser["session"][]} grants
 */
async function nextPage(stack, browsers, grants) {
  const local = (/** @type {string} */ path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
  const [next, app, quiet] = [local("node_modules/next/dist/bin/next"), local("examples/next-decks"), { NEXT_TELEMETRY_DISABLED: "1" }];
  const build = new Program(["node", next, "build", app], { env: quiet });
  if ((await build.exited)[0] !== 0) throw new Error(build.output);
  /**
   * @param {number} port
   * @param {string} supabase
   */
  const serve = async (port, supabase) => {
    const env = { ...quiet, NEXT_PUBLIC_SUPABASE_URL: supabase, NEXT_PUBLIC_SUPABASE_PUBLISHABLE_KEY: "any-key" };
    const url = `http://127.0.0.1:${port}`;
    await new Program(["node", next, "start", app, "-H", "127.0.0.1", "-p", String(port)], { core: SERVER_CORE, env }).answering(`${url}/login`);
    return url;
  };
  const port = await freePort();
  const routes = `[[routes]]\npath = "/"\nupstream = "http://127.0.0.1:${port}"\nrequire = "optional"\npreserve_host = true`;
  const postern = await stack.replica({ core: SERVER_CORE, routes, settings: DROP_IN });
  await serve(port, postern.url);
  const direct = await serve(await freePort(), (await supabaseGateway(stack)).url);

  const ways = [
    { name: "Behind Postern", url: postern.url, cookies: browsers.map(allCookies), times: /** @type {number[]} */ ([]) },
    { name: "Straight on Auth", url: direct, cookies: grants.map(ssrCookie), times: /** @type {number[]} */ ([]) },
  ];
  for (let turn = -PAGE_LOADS.toWarmUp; turn < PAGE_LOADS.measured; turn += 1) {
    const visitor = Math.abs(turn) % PAGE_VISITORS;
    for (const { name, url, cookies, times } of ways) {
      const took = await milliseconds(async () => {
        const page = await (await fetch(url, { headers: { cookie: cookies[visitor] ?? "", accept: "text/html" } })).text();
        if (!page.includes(emailOf(visitor))) throw new Error(`${name}: the page is not signed in`);
      });
      if (turn >= 0) times.push(took);
    }
  }
  table(["A signed-in Next.js page", "Median ms", "p99 ms"], ways.map(({ name, times }) => [name, median(times).toFixed(1), p99(times).toFixed(1)]));
}

await main(async () => {
  const stack = await Stack.start();
  await stack.addUsers(0, SESSIONS);
  const door = await stack.replica({ settings: { ...DROP_IN, DROP_IN__PLACEHOLDER_SECONDS: "3600" } });
  const browsers = await inParallel(SESSIONS, 4, (index) => signInDropIn(door.url, index));
  const grants = await inParallel(SESSIONS, 4, (index) => stack.grant(index));
  await door.program.stop();
  await requests(stack, browsers, grants);
  await query(stack, browsers, grants);
  await nextPage(stack, browsers, grants);
});
