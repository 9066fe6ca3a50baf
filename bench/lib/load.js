// Load from wrk, and the tables that report it.

import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { LOAD_CORE, Program, scratch } from "./processes.js";

const CONNECTIONS = 32;

const script = `
local requests, at = {}, 0
function init(args)
  for line in io.lines(args[1]) do
    local headers = {}
    for name, value in line:gmatch("([^\\t]+)\\t([^\\t]+)") do headers[name] = value end
    requests[#requests + 1] = wrk.format("GET", nil, headers)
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
   * @param {Program | undefined} server
   * @param {string} url
   * @param {Record<string, string>[]} callers Each request has the next of these sets of headers.
   */
  constructor(name, server, url, callers) {
    this.name = name;
    this.server = server;
    this.url = url;
    this.callers = callers;
    this.file = join(scratch, `callers-${Target.count++}.txt`);
    writeFileSync(this.file, callers.map((headers) => `${Object.entries(headers).flat().join("\t")}\n`).join(""));
    writeFileSync(join(scratch, "load.lua"), script);
  }

  /**
   * Every reply that counts must be as long as a signed-in one. Reading each body in wrk would
   * make wrk the bottleneck, and a signed-out reply is either an error or shorter.
   *
   * @param {string} expected Text that only a signed-in reply has.
   */
  async learnReply(expected) {
    const { hostname, port, pathname, search } = new URL(this.url);
    const headers = Object.entries(this.callers[0] ?? {}).map(([name, value]) => `${name}: ${value}\r\n`);
    const socket = connect(Number(port), hostname);
    socket.write(`GET ${pathname}${search} HTTP/1.1\r\nHost: ${hostname}:${port}\r\n${headers.join("")}\r\n`);
    let reply = "";
    for await (const chunk of socket.setTimeout(500, () => socket.end())) reply += chunk;
    if (!reply.startsWith("HTTP/1.1 200") || !reply.includes(expected)) throw new Error(`${this.name} is not signed in:\n${reply}`);
    // Auth leaves the last zeros off a time, so each time in a reply may be a digit shorter in others.
    this.replyBytes = Buffer.byteLength(reply) - (reply.match(/\.\d+Z/g)?.length ?? 0);
    return this;
  }

  /** @param {number} seconds */
  async load(seconds) {
    const flags = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "--timeout=10s", "-s", "load.lua"];
    const cpuSeconds = () => this.server?.cpuSeconds() ?? NaN;
    const cpuBefore = cpuSeconds();
    const wrk = new Program(["wrk", ...flags, this.url, "--", this.file, String(this.sent % this.callers.length)], { core: LOAD_CORE });
    await wrk.exited;
    const [requests = 0, micros = 0, bytes = 0, errors = 1, p99Micros = 0] = wrk.output.match(/RESULT (.*)/)?.[1]?.split(" ").map(Number) ?? [];
    if (errors > 0 || bytes < requests * this.replyBytes) throw new Error(`${this.name}: not every reply was a signed-in one:\n${wrk.output}`);
    this.sent += requests;
    return { perSecond: (requests / micros) * 1e6, p99: p99Micros / 1000, cpu: ((cpuSeconds() - cpuBefore) / requests) * 1e6 };
  }

  /** @param {keyof Run} measure */
  median(measure) {
    return median(this.runs.map((run) => run[measure]));
  }
}

/**
 * A target that has been seen to answer as signed in, and is warm.
 *
 * @param {string} name
 * @param {{url: string, program?: Program}} server
 * @param {string} path
 * @param {Record<string, string>[]} callers
 * @param {string} expected
 */
export async function warmTarget(name, { url, program }, path, callers, expected) {
  const target = await new Target(name, program, url + path, callers).learnReply(expected);
  do await target.load(2);
  while (target.sent < 2 * callers.length);
  return target;
}

/** @param {number[]} values */
export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? NaN;

/** @param {number[]} values */
export const p99 = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length * 0.99)] ?? NaN;

/** @param {string[]} cookies */
export const withCookies = (cookies) => cookies.map((cookie) => ({ cookie }));

/** @param {number} value */
export const whole = (value) => Math.round(value).toLocaleString("en");

/**
 * Takes turns between the targets, so that a noisy moment hits them alike. Every other round runs
 * backwards, so that none always follows the same one.
 *
 * @param {Target[]} targets
 * @param {number} rounds
 * @param {number} seconds
 */
export async function compare(targets, rounds, seconds) {
  for (let round = 0; round < rounds; round += 1) {
    for (const target of round % 2 ? targets.toReversed() : targets) target.runs.push(await target.load(seconds));
  }
  table(
    ["Server", "Requests/s", "Lowest to highest", "p99 ms", "CPU µs/request", "Peak MB"],
    targets.map((target) => {
      const rates = target.runs.map((run) => run.perSecond);
      const spread = `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`;
      const cost = target.server ? [target.median("cpu").toFixed(1), whole(target.server.megabytes("VmHWM"))] : ["", ""];
      return [target.name, whole(median(rates)), spread, target.median("p99").toFixed(1), ...cost];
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

/** @param {[Target, Target][]} pairs */
export function ratios(pairs) {
  table(["Ratio", "Measured"], pairs.map(([ours, theirs]) => [`${ours.name} to ${theirs.name}`, `${ratio(ours, theirs).toFixed(2)}x`]));
}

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
