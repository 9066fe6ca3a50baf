// What ending access costs: how long a logout takes to reach another replica, and the guard's time per query.

import { setTimeout as sleep } from "node:timers/promises";
import { median, milliseconds, table } from "./lib/load.js";
import { main, SERVER_CORE } from "./lib/processes.js";
import { emailOf, PASSWORD, post, Stack } from "./lib/stack.js";

const USERS = 10_000;
const LOGOUTS = 101;
const GUARD_ROUNDS = 9;
const QUERIES_PER_ROUND = 500;

/**
 * Milliseconds from sending a logout to one replica until another, which has the session cached, refuses it.
 *
 * @param {Stack} stack
 * @param {boolean} listen
 */
async function logoutDelays(stack, listen) {
  const other = await stack.replica({ core: SERVER_CORE, settings: { DATABASE__LISTEN: String(listen) } });
  /** @param {string} cookie */
  const isSignedIn = async (cookie) =>
    (await (await fetch(`${other.url}/api/auth/session`, { headers: { cookie } })).json()).user !== null;
  const delays = [];
  for (let turn = 0; turn < LOGOUTS; turn += 1) {
    const { cookie } = await post(`${stack.url}/api/auth/login`, { email: emailOf(turn), password: PASSWORD });
    if (!(await isSignedIn(cookie))) throw new Error("the other replica does not know the session");
    // So that logouts fall at every point between two polls.
    await sleep((turn * 37) % 500);
    delays.push(
      await milliseconds(async () => {
        await post(`${stack.url}/api/auth/logout`, {}, { cookie });
        for (let tries = 0; await isSignedIn(cookie); tries += 1) {
          if (tries > 5000) throw new Error("the logout never arrived");
          await sleep(2);
        }
      }),
    );
  }
  await other.program.stop("SIGKILL");
  return [median(delays).toFixed(0), Math.max(...delays).toFixed(0)];
}

/**
 * One user's row, read from PostgREST one query at a time, with the guard off and on in turns.
 *
 * @param {Stack} stack
 */
async function guardCost(stack) {
  const login = { email: "original@example.com", password: PASSWORD };
  const live = (await post(`${stack.url}/api/auth/login`, { ...login, transport: "bearer" })).json.session.access_token;
  const direct = (await post(`${stack.authUrl}/token?grant_type=password`, login)).json.access_token;
  /** @param {string} jwt */
  const query = async (jwt) => {
    const reply = await fetch(`${stack.restUrl}/user_preferences`, { headers: { authorization: `Bearer ${jwt}` } });
    return reply.ok && (await reply.json()).length === 1;
  };
  /** @param {boolean} guarded */
  const round = async (guarded) => {
    await stack.sql`select postern.set_guard(${guarded})`;
    await sleep(1000);
    if ((await query(direct)) === guarded) throw new Error("PostgREST has not followed the switch");
    const times = [];
    for (let turn = 0; turn < QUERIES_PER_ROUND; turn += 1) {
      times.push(
        await milliseconds(async () => (await query(live)) || Promise.reject(new Error("a live JWT was refused"))),
      );
    }
    return median(times);
  };
  const rounds = [];
  for (let turn = 0; turn < GUARD_ROUNDS; turn += 1) rounds.push({ off: await round(false), on: await round(true) });
  const [off, on] = [median(rounds.map((each) => each.off)), median(rounds.map((each) => each.on))];
  return [off.toFixed(2), on.toFixed(2), `${median(rounds.map((each) => each.on / each.off)).toFixed(2)}x`];
}

await main(async () => {
  const stack = await Stack.start();
  await stack.addUsers(0, USERS);
  table(
    ["Logout, until another replica refuses", "Median ms", "Longest ms"],
    [
      ["With LISTEN", ...(await logoutDelays(stack, true))],
      ["By polling alone", ...(await logoutDelays(stack, false))],
    ],
  );
  table(["A PostgREST query, guard off, ms", "Guard on, ms", "Ratio"], [await guardCost(stack)]);
});
