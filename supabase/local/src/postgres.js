import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { databaseUrl, LOOPBACK } from "./plan.js";
import { Part } from "./processes.js";

/** @import { Plan } from "./plan.js" */

/**
 * @typedef {object} Cluster
 * @property {string} dataDir
 * @property {string} programs The folder that holds `initdb` and `postgres`.
 * @property {string} superuser
 * @property {string} password
 * @property {number} port
 * @property {string[]} settings
 */

function packagedPrograms() {
  const entry = createRequire(import.meta.url).resolve(`@embedded-postgres/${process.platform}-${process.arch}`);
  return join(dirname(entry), "..", "native", "bin");
}

/**
 * Postgres refuses to run as root, so root runs it as `nobody`. That user may be unable to walk
 * to the folder (under /root, say), so on Linux it reaches it through an inherited descriptor.
 *
 * @param {string} folder
 */
function access(folder) {
  if (process.getuid?.() !== 0) return { path: folder, options: {} };
  const [uid = 0, gid = 0] = ["-u", "-g"].map((flag) => Number(execFileSync("id", [flag, "nobody"])));
  fs.chownSync(folder, uid, gid);
  for (const entry of fs.readdirSync(folder, { recursive: true, encoding: "utf8" })) {
    fs.lchownSync(join(folder, entry), uid, gid);
  }
  const path = process.platform === "linux" ? "/proc/self/fd/3" : folder;
  return { path, options: { uid, gid, passFd: fs.openSync(folder, "r") } };
}

/**
 * @param {Cluster} cluster
 * @param {string} folder
 */
async function createCluster({ dataDir, programs, superuser, password }, folder) {
  // Made aside and then renamed, so that an interrupted first start leaves no half-made cluster.
  fs.rmSync(join(folder, "new"), { recursive: true, force: true });
  fs.writeFileSync(join(folder, "password"), password, { mode: 0o600 });
  const { path, options } = access(folder);
  const flags = [`--username=${superuser}`, "--auth=scram-sha-256", "--encoding=UTF8", "--no-sync"];
  const locale = ["--locale=C", "--locale-provider=builtin", "--builtin-locale=C.UTF-8"];
  const paths = [`--pgdata=${path}/new`, `--pwfile=${path}/password`];
  const initdb = new Part("initdb", dataDir, [join(programs, "initdb"), ...paths, ...flags, ...locale], options);
  const [status] = await initdb.exited;
  fs.rmSync(join(folder, "password"));
  if (status !== 0) throw initdb.failure("failed");
  fs.renameSync(join(folder, "new"), join(folder, "data"));
}

/**
 * The lines of a server's lock file: the first is its process id, and the eighth its state.
 *
 * @param {string} folder
 */
function lockFile(folder) {
  try {
    return fs.readFileSync(join(folder, "data", "postmaster.pid"), "utf8").split("\n");
  } catch {
    return [];
  }
}

/**
 * After a kill -9 of `postern dev`, its Postgres takes a moment to shut down.
 *
 * @param {string} folder
 */
async function previousServerGone(folder) {
  for (let tries = 0; tries < 100; tries += 1) {
    try {
      process.kill(Number.parseInt(lockFile(folder)[0] ?? "", 10), 0);
    } catch {
      return;
    }
    await sleep(100);
  }
}

/**
 * @param {string} url
 * @param {string} script
 */
async function runAt(url, script) {
  const sql = postgres(url, { max: 1, onnotice() {} });
  try {
    return await sql.unsafe(script);
  } finally {
    await sql.end({ timeout: 1 });
  }
}

/**
 * @param {Plan} plan
 * @param {string} script
 */
export const runSql = (plan, script) => runAt(databaseUrl(plan, "postgres"), script);

/**
 * Starts a server on loopback, after making its files if there are none.
 *
 * @param {Cluster} cluster
 */
export async function startCluster(cluster) {
  const { dataDir, programs, superuser, password, port } = cluster;
  const folder = join(dataDir, "postgres");
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!fs.existsSync(join(folder, "data"))) await createCluster(cluster, folder);
  await previousServerGone(folder);

  const { path, options } = access(folder);
  const settings = [`listen_addresses=${LOOPBACK}`, `port=${port}`, "unix_socket_directories=", "timezone=UTC"];
  const flags = [...settings, ...cluster.settings].flatMap((setting) => ["-c", setting]);
  const command = [join(programs, "postgres"), "-D", `${path}/data`, ...flags];
  const leftBehind = lockFile(folder).join();
  const server = new Part("postgres", dataDir, command, { ...options, signal: "INT" });
  const url = `postgres://${superuser}:${password}@${LOOPBACK}:${port}/postgres?sslmode=disable`;
  // Until this server has the port, the password would go to whichever program does.
  const hasPort = () => {
    const lines = lockFile(folder);
    return lines[7]?.trim() === "ready" && lines.join() !== leftBehind;
  };
  await server.ready(async () => hasPort() && runAt(url, "select"));
  return server;
}

/** @param {Plan} plan */
export async function startPostgres(plan) {
  const server = await startCluster({
    dataDir: plan.dataDir,
    programs: packagedPrograms(),
    superuser: "postgres",
    password: plan.databasePassword,
    port: plan.ports.postgres,
    settings: ["max_connections=200", "wal_level=logical"],
  });
  const passwords = ["authenticator", "supabase_auth_admin"].map(
    (role) => `alter role ${role} password '${plan.databasePassword}';`,
  );
  await runSql(plan, [plan.beforeAuthSql, ...passwords].join("\n"));
  return server;
}
