// Runs the guides' snippets as they are written, with a real Vite behind Postern.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import * as vite from "vite";
import { PASSWORD, button, field, hasHeading, landsOn, post, signIn, signedInAs } from "./support/people.js";
import { signedInTab, signedOutTab, submit } from "./support/people.js";
import { eventually, freePort, repository } from "./support/servers.js";
import { Snippets, project } from "./support/snippets.js";
import { replica, world } from "./support/world.js";

const MAIN = `
  import { QueryClient, QueryClientProvider } from "@tanstack/react-query";
  import { createRoot } from "react-dom/client";
  import { Decks } from "./Decks.jsx";
  createRoot(document.querySelector("main")).render(<QueryClientProvider client={new QueryClient()}><Decks /></QueryClientProvider>);`;
const hotModule = (text) => `document.querySelector("h1").textContent = "${text}"; import.meta.hot?.accept();`;

/** Calls a module's export in the page. */
const call = (page, file, name, ...args) =>
  page.evaluate(
    async ([file, name, args]) =>
      (await import(`/${file}`))[name](...args).catch(({ status, code, fields }) => ({ status, code, fields })),
    [file, name, args],
  );

const whoami = (page, file) =>
  page.evaluate(async (file) => (await (await import(`/${file}`)).supabase.rpc("whoami")).data, file);

describe("docs", () => {
  it("frontend.md", async (t) => {
    const snippets = new Snippets("frontend.md");
    const modules = ["api.js", "session.js", "supabase.js", "Decks.jsx", "typed.ts"];
    const root = project(t, {
      ...Object.fromEntries(modules.map((name) => [name, snippets.get(name)])),
      "main.jsx": MAIN,
      "hot.js": hotModule("Before"),
      "index.html": `<!doctype html><h1></h1><main></main>${snippets.get("sign-out.html")}
        <script type="module" src="/main.jsx"></script><script type="module" src="/hot.js"></script>`,
    });
    // Listed ahead, or Vite would reload the page on finding each one.
    const optimizeDeps = { include: ["@supabase/supabase-js", "openapi-fetch", "react/jsx-dev-runtime"] };
    const config = { root, configFile: false, logLevel: "error", cacheDir: join(root, ".vite"), optimizeDeps };
    const ports = { 5173: await freePort() };
    const server = await (
      await vite.createServer({ ...config, server: { port: ports[5173], strictPort: true } })
    ).listen();
    t.after(() => server.close());

    const allowed_origins = /allowed_origins = (.*)/.exec(snippets.get("postern.toml, for another origin", ports))[1];
    const routes = snippets.get("postern.toml, in development", ports);
    const baseURL = await replica(t, { routes, settings: { "server.allowed_origins": allowed_origins } });
    const { page, user } = await signedOutTab(t, { baseURL });
    const sockets = [];
    page.on("websocket", (socket) => sockets.push(new URL(socket.url()).host));

    await t.test("React Query, through login and back", async () => {
      await page.goto("/decks?sort=name");
      await button(page, "Sign in").click();
      await hasHeading(page, "Sign in");
      await signIn(page, user.email);
      await landsOn(page, "/decks?sort=name");
      await field(page, "Name").fill("From React");
      await button(page, "Add deck").click();
      await page.getByRole("listitem").getByText("From React").waitFor();
    });

    await t.test("hot reload through Postern", async () => {
      await field(page, "Name").fill("Lost in a full reload");
      writeFileSync(join(root, "hot.js"), hotModule("After"));
      await hasHeading(page, "After");
      assert.equal(await field(page, "Name").inputValue(), "Lost in a full reload");
      assert.deepEqual([...new Set(sockets)], [new URL(baseURL).host], "Vite fell back to its own port");
    });

    await t.test("supabase-js and the typed client", async () => {
      assert.equal(await whoami(page, "supabase.js"), user.id);
      assert.equal(await call(page, "typed.ts", "setTheme", "dark"), "dark");
    });

    await t.test("sign-out, and plain fetch with its errors", async () => {
      await submit(page, "Sign out");
      await page.goto("/");
      assert.equal(await call(page, "session.js", "currentUser"), null);
      assert.deepEqual(await call(page, "api.js", "decksOf", user), []);
      assert.equal((await call(page, "api.js", "signIn", user.email, "Wrong-one-1")).code, "invalid_credentials");
      await call(page, "api.js", "signIn", user.email, PASSWORD);
      assert.equal((await call(page, "session.js", "currentUser")).id, user.id);
      assert.equal((await call(page, "api.js", "createDeck", "")).code, "23514");
      const refused = await call(page, "api.js", "api", "/api/user/profile", "PATCH", { username: "!" });
      assert.deepEqual([refused.status, Object.keys(refused.fields)], [400, ["username"]]);
    });

    await t.test("supabase-js from Vite's own origin", async () => {
      writeFileSync(join(root, "elsewhere.js"), snippets.get("supabase-elsewhere.js", { 3000: new URL(baseURL).port }));
      await page.goto(`http://localhost:${ports[5173]}/`);
      assert.equal(await whoami(page, "elsewhere.js"), user.id);
    });

    await t.test("examples/typed-client", async () => {
      writeFileSync(join(root, "client.ts"), readFileSync(join(repository, "examples/typed-client/client.ts")));
      const api = await page.evaluateHandle(async (url) => (await import("/client.ts")).connect(url), baseURL);
      await fetch(`${baseURL}/api/auth/login`, {
        method: "POST",
        headers: { "user-agent": "A script" },
        body: new URLSearchParams({ email: user.email, password: PASSWORD }),
      });
      assert.deepEqual(await api.evaluate((api) => api.endOtherSessions()), ["A script"]);
      assert.deepEqual(Object.keys(await api.evaluate((api) => api.editProfile({ username: "!" }))), ["username"]);
      await post(page, "/api/auth/logout", {});
      assert.equal(await api.evaluate((api) => api.currentUser()), null);
      assert.equal((await api.evaluate((api, login) => api.signIn(...login), [user.email, PASSWORD])).id, user.id);
    });

    await t.test("the built app, behind login", async (t) => {
      await vite.build({ ...config, build: { outDir: join(world.stack.folder, "dist") } });
      const url = await replica(t, { routes: snippets.get("postern.toml, in production") });
      await post(page, "/api/auth/logout", {});
      await page.goto(`${url}/decks`);
      await signIn(page, user.email);
      await page.getByRole("listitem").getByText("From React").waitFor();
      assert.equal(page.url(), `${url}/decks`);
    });

    assert.deepEqual(snippets.unused, []);
  });

  it("moving-from-supabase-ssr.md", async (t) => {
    const [snippets, port] = [new Snippets("moving-from-supabase-ssr.md"), await freePort()];
    const baseURL = await replica(t, { routes: snippets.get("postern.toml, in front of a server", { 8080: port }) });
    const cwd = project(t, { "server.js": snippets.get("server.js", { 8080: port, 3000: new URL(baseURL).port }) });
    const server = spawn(process.execPath, ["server.js"], { cwd, stdio: "inherit" });
    t.after(() => server.kill());
    await eventually("the server", async () => (await fetch(baseURL)).ok);

    const { page, user } = await signedInTab(t, { baseURL });
    assert.equal((await page.request.post("/rest/v1/decks", { data: { name: "Private" } })).status(), 201);
    assert.deepEqual(await (await page.goto("/dashboard")).json(), [{ name: "Private" }]);

    await post(page, "/api/auth/logout", {});
    await page.setExtraHTTPHeaders({ "x-user-id": user.id });
    assert.equal(await (await page.goto("/")).text(), "Welcome, stranger");
    await page.goto("/dashboard");
    await hasHeading(page, "Sign in");
    assert.equal(await signedInAs(page), null);
    assert.deepEqual(snippets.unused, []);
  });
});
