// An ordinary Supabase app behind Postern: a page with supabase-js, and a server with @supabase/ssr.

import * as fs from "node:fs";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { createServerClient, parseCookieHeader, serializeCookieHeader } from "@supabase/ssr";
import postgres from "postgres";
import WebSocket from "ws";
import { listen, projectWithFixtures, repository, startStack } from "../support/servers.js";

export const LIBRARIES = { current: "supabase-js-current", 2.57: "supabase-js-old" };

const PAGE = `<!doctype html><title>App</title><script src="/supabase.js"></script><script>
  const flowType = document.cookie.includes("flow=pkce") ? "pkce" : "implicit";
  window.db = supabase.createClient(location.origin, "any-key", { auth: { flowType } });
  window.events = [];
  db.auth.onAuthStateChange((event) => events.push(event));
</script>`;

/** Calls that the page's server makes, as `[["auth.getUser", ...arguments], ...]`. */
async function runOnServer(url, request, response) {
  const cookies = new Map(parseCookieHeader(request.headers.cookie ?? "").map(({ name, value }) => [name, value]));
  const db = createServerClient(url, "any-key", {
    realtime: { transport: WebSocket },
    cookies: {
      getAll: () => [...cookies].map(([name, value]) => ({ name, value })),
      setAll(written) {
        for (const { name, value, options } of written) {
          cookies.set(name, value);
          response.appendHeader("set-cookie", serializeCookieHeader(name, value, options));
        }
      },
    },
  });
  const results = [];
  for (const [path, ...args] of await json(request)) {
    const names = path.split(".");
    const method = names.pop();
    const { data, error } = await names.reduce((owner, name) => owner[name], db)[method](...args);
    results.push({ data, error: error && { code: error.code, message: error.message } });
  }
  response.setHeader("content-type", "application/json").end(JSON.stringify(results));
}

export async function startApp(options) {
  const app = {};
  const server = await listen(async (request, response) => {
    const library = /library=([\w-]+)/.exec(request.headers.cookie)?.[1] ?? LIBRARIES.current;
    if (request.url === "/server") return runOnServer(app.serverTarget, request, response);
    if (request.url === "/echo") {
      response.setHeader("set-cookie", request.method === "POST" ? await json(request) : []);
      return response.end(request.headers.cookie);
    }
    if (request.url !== "/supabase.js") return response.setHeader("content-type", "text/html").end(PAGE);
    fs.createReadStream(join(repository, "node_modules", library, "dist/umd/supabase.js")).pipe(
      response.setHeader("content-type", "text/javascript"),
    );
  });
  app.routes = `[[routes]]\npath = "/"\nupstream = "http://127.0.0.1:${server.port}"\nrequire = "optional"\n`;
  Object.assign(app, await startDropIn(app.routes, options));
  const stopStack = app.stop;
  return Object.assign(app, { serverTarget: app.url, stop: () => Promise.all([stopStack(), server.stop()]) });
}

export async function startDropIn(routes, { args, prepare, settings: own } = {}) {
  const stack = await startStack({
    args,
    settings: {
      "drop_in.enabled": true,
      "pages.prefix": "/postern",
      "session.same_site": "lax",
      "auth.uniform_reply_ms": 0,
      ...own,
    },
    prepare(folder) {
      projectWithFixtures(folder);
      fs.writeFileSync(join(folder, "postern.toml"), routes);
      prepare?.(folder);
    },
  });
  const settings = fs.readFileSync(stack.settingsFile, "utf8");
  const setting = (name) => new RegExp(`^${name} = "(.+)"`, "m").exec(settings)[1];
  const sql = postgres(/"(postgres:[^"]+)"/.exec(settings)[1], { max: 1 });
  return { stack, url: stack.url, setting, sql, stop: () => sql.end().then(stack.stop) };
}
