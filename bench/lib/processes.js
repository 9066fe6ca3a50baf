import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** Servers under test get this core to themselves. Everything else runs on the other. */
export const SERVER_CORE = 0;
export const LOAD_CORE = 1;

export const scratch = mkdtempSync(join(tmpdir(), "postern-bench-"));

/** @type {Set<Program>} */
const running = new Set();

export class Program {
  output = "";

  /**
   * @param {string[]} command
   * @param {{core?: number, env?: Record<string, string>}} [options]
   */
  constructor(command, { core, env } = {}) {
    const [file = "", ...rest] = core === undefined ? command : ["taskset", "-c", String(core), ...command];
    // A bare environment, so that nobody's own DATABASE_URL can turn the load on a real project.
    const { PATH, HOME, POSTERN_CACHE_DIR } = process.env;
    this.child = spawn(file, rest, { cwd: scratch, env: { PATH, HOME, POSTERN_CACHE_DIR, NODE_ENV: "production", ...env } });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.on("data", (chunk) => (this.output = (this.output + chunk).slice(-5_000_000)));
    }
    this.exited = once(this.child, "close").finally(() => running.delete(this));
    running.add(this);
  }

  /**
   * @template T
   * @param {() => T | Promise<T>} probe
   */
  async until(probe) {
    for (const deadline = Date.now() + 300_000; running.has(this) && Date.now() < deadline; await sleep(2)) {
      const found = await Promise.resolve().then(probe).catch(() => undefined);
      if (found) return found;
    }
    throw new Error(`${this.child.spawnargs.join(" ")} did not start:\n${this.output}`);
  }

  /** @param {string} url */
  async answering(url) {
    await this.until(async () => (await fetch(url, { redirect: "manual" })).arrayBuffer());
    return this;
  }

  /** @param {"VmRSS" | "VmHWM" | "RssAnon"} field Resident now, at its peak, or without the files that it maps. */
  megabytes(field = "VmRSS") {
    return Number(readFileSync(`/proc/${this.child.pid}/status`, "utf8").match(`${field}:\\s+(\\d+)`)?.[1]) / 1024;
  }

  cpuSeconds() {
    const fields = readFileSync(`/proc/${this.child.pid}/stat`, "utf8").split(") ")[1]?.split(" ") ?? [];
    return (Number(fields[11]) + Number(fields[12])) / 100;
  }

  /** @param {NodeJS.Signals} signal */
  async stop(signal = "SIGTERM") {
    this.child.kill(signal);
    await this.exited;
  }
}

/** @param {string} program */
export const onPath = (program) =>
  (process.env.PATH ?? "").split(delimiter).some((folder) => existsSync(join(folder, program)));

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  await once(server.close(), "close");
  return port;
}

/**
 * Runs a benchmark, and stops everything that it started however it ends.
 *
 * @param {() => Promise<void>} benchmark
 */
export async function main(benchmark) {
  const interrupted = Promise.race(["SIGINT", "SIGTERM"].map((signal) => once(process, signal)));
  await Promise.race([benchmark(), interrupted.then(() => Promise.reject(new Error("interrupted")))]).catch((error) => {
    console.error(error);
    process.exitCode = 1;
  });
  // An interrupted benchmark goes on meanwhile, and may start more.
  while (running.size > 0) await [...running].at(-1)?.stop();
  rmSync(scratch, { recursive: true, force: true });
  process.exit();
}

/**
 * Maps over `count` numbers, `width` at a time.
 *
 * @template T
 * @param {number} count
 * @param {number} width
 * @param {(index: number) => Promise<T>} work
 */
export async function inParallel(count, width, work) {
  /** @type {T[]} */
  const results = [];
  let next = 0;
  const worker = async () => {
    for (let index = next++; index < count; index = next++) results[index] = await work(index);
  };
  await Promise.all(Array.from({ length: width }, worker));
  return results;
}
