// Real Postern processes, and small servers to stand on other origins.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

export const repository = resolve(import.meta.dirname, "../../..");
const binary = resolve(process.env.POSTERN_BINARY || join(repository, "target/debug/postern"));
const authBinary = process.env.POSTERN_TEST_AUTH_BINARY;

export const isRealAuth = Boolean(authBinary);
export const needsRealAuth = { skip: !isRealAuth && "needs POSTERN_TEST_AUTH_BINARY" };

const running = new Set();
process.on("exit", () => running.forEach((child) => child.kill()));

/** Polls until `probe` gives something. */
export async function eventually(what, probe, seconds = 30) {
  const deadline = Date.now() + seconds * 1000;
  for (;;) {
    const found = await probe();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
    await sleep(40);
  }
}

export const temporaryFolder = () => fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "postern-browser-")));

/** The developer's own settings must not steer the servers under test. */
function environment(settings = {}) {
  const isSetting = (name) => /^(POSTERN_\w+__|SUPABASE_|DATABASE_URL$|PORT$)/.test(name);
  const named = Object.entries(settings).map(([key, value]) => [
    `POSTERN_${key.replaceAll(".", "__").toUpperCase()}`,
    value,
  ]);
  return Object.fromEntries([...Object.entries(process.env).filter(([name]) => !isSetting(name)), ...named]);
}

function launch(args, cwd, settings, variables) {
  const env = { ...environment(settings), ...variables };
  const child = spawn(binary, args, { cwd, env, stdio: ["ignore", "pipe", "pipe"] });
  let [output, ended] = ["", false];
  running.add(child);
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const exited = once(child, "exit")
    .catch((error) => (output += error.message))
    .finally(() => (ended = running.delete(child)));
  return {
    output: () => output,
    /** The first start on a machine installs the local stack. */
    until: (probe) =>
      eventually(
        `postern ${args[0]}`,
        () => {
          if (ended) throw new Error(`postern ${args[0]} stopped:\n${output}`);
          return probe(output);
        },
        300,
      ),
    async stop() {
      child.kill();
      await exited;
    },
  };
}

const authCommand = () => (authBinary.includes("/") ? resolve(authBinary) : authBinary);

/** Arguments for a stack whose real Auth server has more settings, named as after `GOTRUE_`. The shell expands them. */
export function withAuthSettings(folder, settings) {
  const exports = Object.entries(settings).map(([name, value]) => `export GOTRUE_${name}="${value}"\n`);
  const script = join(folder, "auth.sh");
  fs.writeFileSync(script, `#!/bin/sh\n${exports.join("")}exec '${authCommand()}'\n`, { mode: 0o700 });
  return ["--auth-binary", script];
}

/** Runs `postern dev` in a folder of its own, or in one that an earlier stack left with `halt`. */
export async function startStack({ prepare, settings, variables, args = [], folder = temporaryFolder() } = {}) {
  prepare?.(folder);
  const auth = authBinary && !args.includes("--auth-binary") ? ["--auth-binary", authCommand()] : [];
  const dev = launch(["dev", "--port", "0", ...auth, ...args], folder, settings, variables);
  const settingsFile = join(folder, ".postern/postern.toml");
  return {
    url: await dev.until((output) => /Postern is ready at (\S+)\n/.exec(output)?.[1]),
    setupCode: await dev.until((output) => /setup code ([0-9a-f-]{24})/.exec(output)?.[1]),
    folder,
    settingsFile,
    output: dev.output,
    halt: dev.stop,
    run: (...args) =>
      promisify(execFile)(binary, [...args, "--config", settingsFile], { cwd: folder, env: environment() }),
    async stop() {
      await dev.stop();
      fs.rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** The example project, with the tests' own migration added. */
export function projectWithFixtures(folder) {
  for (const part of ["migrations", "seed.sql"]) {
    fs.cpSync(join(repository, "supabase", part), join(folder, "supabase", part), { recursive: true });
  }
  const config = fs.readFileSync(join(repository, "supabase/config.toml"), "utf8");
  fs.writeFileSync(join(folder, "supabase/config.toml"), config.replace(`["public"]`, `["public", "shop"]`));
  fs.copyFileSync(
    join(import.meta.dirname, "fixtures.sql"),
    join(folder, "supabase/migrations/29990101000000_fixtures.sql"),
  );
}

export async function listen(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  const stop = () => new Promise((done) => server.close(done).closeAllConnections());
  return { port: server.address().port, stop };
}

export async function freePort() {
  const { port, stop } = await listen();
  await stop();
  return port;
}

/** Runs `postern serve` on a stack's database. `routes` is TOML, and replaces the example app. */
export async function startReplica(stack, { settings, routes = "" }) {
  const port = await freePort();
  const isTls = Boolean(settings?.["server.tls_cert_file"]);
  const [url, file] = [`http${isTls ? "s" : ""}://localhost:${port}`, join(stack.folder, `replica-${port}.toml`)];
  const shared = fs.readFileSync(stack.settingsFile, "utf8").replace(/^\[\[routes\]\]\n(.+\n)*/gm, "");
  fs.writeFileSync(file, `${shared}\n${routes}`, { mode: 0o600 });
  const own = { "server.port": port, "server.public_url": url, "server.shutdown_seconds": 1 };
  const replica = launch(["serve", "--config", file], stack.folder, { ...own, ...settings });
  const isReady = () =>
    fetch(`${url}/readyz`).then(
      (reply) => reply.ok,
      () => false,
    );
  // `fetch` would not trust a test's certificate.
  await replica.until(isTls ? (output) => output.includes("listening") : isReady);
  return { url, stop: replica.stop };
}
