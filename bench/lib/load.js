// Load from wrk, and the tables that report it.

import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { LOAD_CORE, Program, scratch } from "./processes.js";

const CONNECTIONS = 32;

const script = `
local requests, at = {}, 0
function init(args)
  for cookie in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format("GET", nil, cookie ~= "" and { Cookie = cookie } or {})
  end
  at = tonumber(args[2])
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local e = summary.errors
  print(string.format("RESULT %d %d %d %d %d", summary.requests, summary.duration, summary.bytes,
    e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end`;

/** @typedef {{perSecond: number, p99: number, cpu: number}} Run */

export class Target {
  static count = 0;
  /** @type {Run[]} */
  runs = [];
  sent = 0;
  replyBytes = 0;

  /**
   * @param {string} name
   * @param {Program} server
   * @param {string} url
   * @param {string[]} cookies Each request has the next of these.
   */
  constructor(name, server, url, cookies) {
    this.name = name;
    this.server = server;
    this.url = url;
    this.cookieCount = cookies.length;
    this.file = join(scratch, `cookies-${Target.count++}.txt`);
    writeFileSync(this.file, `${cookies.join("\n")}\n`);
    writeFileSync(join(scratch, "load.lua"), script);
  }

  /**
   * Every reply that counts must be as long as a signed-in one. Reading each body in wrk would
   * make wrk the bottleneck, and a signed-out reply is either an error or shorter.
   *
   * @param {string} cookie
   * @param {string} expected Text that only a signed-in reply has.
   */
  async learnReply(cookie, expected) {
    const { hostname, port, pathname } = new URL(this.url);
    const socket = connect(Number(port), hostname);
    socket.write(`GET ${pathname} HTTP/1.1\r\nHost: ${hostname}:${port}\r\n${cookie && `Cookie: ${cookie}\r\n`}\r\n`);
    let reply = "";
    for await (const chunk of socket.setTimeout(500, () => socket.end())) reply += chunk;
    if (!reply.startsWith("HTTP/1.1 200") || !reply.includes(expected)) throw new Error(`${this.name} is not signed in:\n${reply}`);
    this.replyBytes = Buffer.byteLength(reply);
    return this;
  }

  /** @param {number} seconds */
  async load(seconds) {
    const flags = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "--timeout=10s", "-s", "load.lua"];
    const cpuBefore = this.server.cpuSeconds();
    const wrk = new Program(["wrk", ...flags, this.url, "--", this.file, String(this.sent % this.cookieCount)], { core: LOAD_CORE });
    await wrk.exited;
    const [requests = 0, micros = 0, bytes = 0, errors = 1, p99 = 0] = wrk.output.match(/RESULT (.*)/)?.[1]?.split(" ").map(Number) ?? [];
    if (errors > 0 || bytes < requests * this.replyBytes) throw new Error(`${this.name}: not every reply was a signed-in one:\n${wrk.output}`);
    this.sent += requests;
    return { perSecond: (requests / micros) * 1e6, p99: p99 / 1000, cpu: ((this.server.cpuSeconds() - cpuBefore) / requests) * 1e6 };
  }

  /** @param {keyof Run} measure */
  median(measure) {
    return median(this.runs.map((run) => run[measure]));
  }
}

/** @param {number[]} values */
export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? NaN;

/** @param {number} value */
export const whole = (value) => Math.round(value).toLocaleString("en");

/**
 * Takes turns between the targets, so that a noisy moment hits them alike.
 *
 * @param {Target[]} targets
 * @param {number} rounds
 * @param {number} seconds
 */
export async function compare(targets, rounds, seconds) {
  for (let round = 0; round < rounds; round += 1) {
    for (const target of targets) target.runs.push(await target.load(seconds));
  }
  table(
    ["Server", "Requests/s", "Lowest to highest", "p99 ms", "CPU µs/request", "Peak MB"],
    targets.map((target) => {
      const rates = target.runs.map((run) => run.perSecond);
      const spread = `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`;
      const [p99, cpu] = [target.median("p99").toFixed(1), target.median("cpu").toFixed(1)];
      return [target.name, whole(median(rates)), spread, p99, cpu, whole(target.server.megabytes("VmHWM"))];
    }),
  );
}

/**
 * The median of each round's ratio.
 *
 * @param {Target} ours
 * @param {Target} theirs
 */
export const ratio = (ours, theirs) =>
  median(ours.runs.map((run, round) => run.perSecond / (theirs.runs[round]?.perSecond ?? NaN)));

/**
 * @param {string[]} heading
 * @param {string[][]} rows
 */
export function table(heading, rows) {
  console.log(`\n${[heading, heading.map(() => "-"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`);
}

/** @param {() => Promise<unknown>} work */
export async function milliseconds(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}
