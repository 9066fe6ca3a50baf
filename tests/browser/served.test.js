// Things that Postern serves and did not write: users' uploads, and Swagger UI.

import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { signedInAs, signedInTab } from "./support/people.js";
import { listen } from "./support/servers.js";
import { openTab, replica } from "./support/world.js";

const SCRIPT = `document.documentElement.setAttribute("data-ran", "yes")`;
const UPLOADS = {
  "page.html": ["text/html", `<!doctype html><p>Uploaded</p><script>${SCRIPT}</script>`],
  "image.svg": [
    "image/svg+xml",
    `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><script>${SCRIPT}</script></svg>`,
  ],
  "code.js": ["text/javascript", SCRIPT],
  "app.html": ["text/html", "<!doctype html><title>App</title>"],
};

const hasRun = (page) => page.evaluate(() => document.documentElement.hasAttribute("data-ran"));

describe("uploads", () => {
  it("run no script by any route to Storage, though the same files do from an app", async (t) => {
    const sendFile = (request, response) => {
      const [type, body] = UPLOADS[request.url.split("/").pop()] ?? ["text/plain", ""];
      response.setHeader("content-type", type).end(body);
    };
    const [storage, app] = [await listen(sendFile), await listen(sendFile)];
    t.after(storage.stop);
    t.after(app.stop);
    const route = (path, { port }) => `[[routes]]\npath = "${path}"\nupstream = "http://127.0.0.1:${port}"\n`;
    const [upstream, routes] = [`http://127.0.0.1:${storage.port}`, route("/app/", app) + route("/files/", storage)];
    const baseURL = await replica(t, { settings: { "supabase.storage_url": upstream }, routes });
    const { page } = await signedInTab(t, { expectsCspErrors: true });

    for (const [folder, runs] of [
      [`${baseURL}/app`, true],
      [`${baseURL}/files`, false],
      [`${baseURL}/storage/v1/object/public/files`, false],
    ]) {
      for (const name of ["page.html", "image.svg"]) {
        assert.equal(await (await page.goto(`${folder}/${name}`)).text(), UPLOADS[name][1]);
        assert.equal(await hasRun(page), runs, `${folder}/${name}`);
        assert.equal(await page.evaluate(() => window.origin), runs ? baseURL : "null");
      }
      await page.goto(`${baseURL}/app/app.html`);
      const loaded = await page.evaluate(async (folder) => {
        const load = (tag, name) =>
          new Promise((done) => {
            const element = Object.assign(document.createElement(tag), { src: `${folder}/${name}` });
            element.onload = element.onerror = (event) => done(event.type === "load");
            document.body.append(element);
          });
        return { script: await load("script", "code.js"), image: await load("img", "image.svg") };
      }, folder);
      assert.deepEqual({ ...loaded, ran: await hasRun(page) }, { script: runs, image: true, ran: runs });
    }
  });
});

describe("Swagger UI", () => {
  it("renders the spec under its CSP, and can call the API", async (t) => {
    const page = await openTab(t);
    await page.goto("/api/docs");
    const operation = page.locator(".opblock", { has: page.locator(`[data-path="/api/auth/session"]`) });
    await operation.locator(".opblock-summary-control").click();
    await operation.getByRole("button", { name: "Execute" }).click();
    await operation
      .locator(".live-responses-table")
      .getByText(/"user": null/)
      .waitFor();
  });

  it("opens on the login operation, whose example signs the demo user in", async (t) => {
    const page = await openTab(t);
    await page.goto("/api/docs");
    const operation = page.locator(".opblock").first();
    assert.equal(await operation.locator("[data-path]").getAttribute("data-path"), "/api/auth/login");
    await operation.getByRole("button", { name: "Execute" }).click();
    assert.equal(await operation.locator(".live-responses-table tbody .response-col_status").textContent(), "200");
    assert.equal(await signedInAs(page), "demo@example.com");
  });
});
