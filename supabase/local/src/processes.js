import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const tether = readFileSync(new URL("tether.sh", import.meta.url), "utf8");
const START_SECONDS = 90;

/** A child process that cannot outlive this one. Its output goes to `<dataDir>/<name>.log`. */
export class Part {
  /** @type {Part[]} */
  static started = [];

  /**
   * @param {string} name
   * @param {string} dataDir
   * @param {string[]} command
   * @param {{env?: Record<string, string>, signal?: string, uid?: number, gid?: number, passFd?: number}} options
   */
  constructor(name, dataDir, command, { env, signal = "TERM", uid, gid, passFd }) {
    this.name = name;
    this.logPath = join(dataDir, `${name}.log`);
    const log = openSync(this.logPath, "w", 0o600);
    this.child = spawn("/bin/sh", ["-c", tether, "tether", signal, ...command], {
      // A bare environment: the developer's own DATABASE_URL or GOTRUE_* must not steer these.
      env: { PATH: process.env.PATH, ...env },
      stdio: ["pipe", log, log, passFd ?? "ignore"],
      cwd: "/",
      uid,
      gid,
    });
    closeSync(log);
    this.exited = once(this.child, "exit");
    Part.started.push(this);
  }

  get running() {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  /** @param {string} what */
  failure(what) {
    const lastLines = readFileSync(this.logPath, "utf8").trim().split("\n").slice(-4).join("\n");
    return new Error(`${this.name} ${what}. The end of ${this.logPath}:\n${lastLines}`);
  }

  /** @param {() => Promise<unknown>} probe Resolves to a true value once the part answers. */
  async ready(probe) {
    const deadline = Date.now() + START_SECONDS * 1000;
    while (!(await probe().catch(() => false))) {
      if (!this.running) throw this.failure("stopped while starting");
      if (Date.now() > deadline) throw this.failure(`did not answer within ${START_SECONDS} s`);
      await sleep(50);
    }
  }

  async stop() {
    this.child.stdin?.end();
    await this.exited.catch(() => {});
  }
}

/** @param {string} url */
export const answersOk = (url) => async () => {
  const reply = await fetch(url, { signal: AbortSignal.timeout(5000) });
  await reply.arrayBuffer();
  return reply.ok;
};
