// What an ordinary app meets behind Postern, where only a browser can show it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import {
  button,
  clickOnOtherSite,
  consent,
  follow,
  hasHeading,
  landsOn,
  link,
  mailTo,
  newEmail,
  PASSWORD,
  post,
  press,
  signedInAs,
  signedInTab,
  signedOutTab,
  signIn,
  submit,
  unique,
} from "./support/people.js";
import { eventually, freePort, listen, repository } from "./support/servers.js";
import { project, recipe } from "./support/snippets.js";
import { openTab, replica, world } from "./support/world.js";

const route = (port, more = "") => `[[routes]]\npath = "/"\nupstream = "http://127.0.0.1:${port}"\n${more}`;

/** An upstream, and the paths for which it has sent a body. */
async function upstream(t, replies) {
  const sent = [];
  const { port, stop } = await listen((request, response) => {
    const [headers, body] = replies[request.url]?.(request) ?? [{ "content-type": "text/html" }, "<h1>App</h1>"];
    if (headers.etag && headers.etag === request.headers["if-none-match"])
      return response.writeHead(304, headers).end();
    sent.push(request.url);
    response.writeHead(200, headers).end(body);
  });
  t.after(stop);
  return { port, sent };
}

describe("ordinary apps", () => {
  it("keeps a bundle between pages, and shows the next user nothing of the last one's", async (t) => {
    const personal = (type, body) => (request) => {
      const email = request.headers["x-user-email"];
      return [{ "content-type": type, "cache-control": "public, max-age=3600", etag: `"${email}"` }, body(email)];
    };
    const { port, sent } = await upstream(t, {
      "/": () => [
        { "content-type": "text/html" },
        `<script src="/app.js"></script><img src="/me.svg"><a href="/">Again</a>`,
      ],
      "/app.js": () => [{ "content-type": "text/javascript", "cache-control": "public, max-age=3600, immutable" }, ""],
      "/me": personal("application/json", JSON.stringify),
      "/me.svg": personal(
        "image/svg+xml",
        (email) => `<svg xmlns="http://www.w3.org/2000/svg" width="${email.length}" height="1"/>`,
      ),
    });
    const baseURL = await replica(t, { routes: route(port), settings: { "gateway.browser_cache": true } });
    const next = (await signedOutTab(t, { baseURL }, { email: newEmail("somebody_else") })).user;
    const { page, user } = await signedInTab(t, { baseURL });
    const shown = () => page.evaluate(async () => [await (await fetch("/me")).json(), document.images[0].naturalWidth]);
    for (let visits = 0; visits < 3; visits += 1) {
      await (visits ? follow(page, "Again") : page.goto("/"));
      await page.goto("/elsewhere");
      await page.goto("/");
      assert.deepEqual(await shown(), [user.email, user.email.length]);
    }
    const downloads = (path) => sent.filter((own) => own === path).length;
    assert.deepEqual(["/app.js", "/me", "/me.svg"].map(downloads), [1, 1, 1]);

    await post(page, "/api/auth/logout", {});
    await page.goto("/");
    await signIn(page, next.email);
    assert.deepEqual([...(await shown()), downloads("/app.js")], [next.email, next.email.length, 1]);

    // As the Back button reads the cache: without asking.
    await post(page, "/api/auth/login", { email: user.email, password: PASSWORD });
    assert.equal(await page.evaluate(async () => (await fetch("/me", { cache: "force-cache" })).json()), user.email);
  });

  it("lets the browser fetch a manifest, which it does without cookies", async (t) => {
    const files = {
      "index.html": `<link rel="manifest" href="/manifest.webmanifest">`,
      "manifest.webmanifest": `{"name": "Decks"}`,
    };
    const routes = `[[routes]]\npath = "/"\ndir = "${project(t, files)}"\npublic = ["/manifest.webmanifest"]`;
    const { page } = await signedInTab(t, { baseURL: await replica(t, { routes }) });
    await page.goto("/");
    const devtools = await page.context().newCDPSession(page);
    assert.match((await devtools.send("Page.getAppManifest")).data, /Decks/);
  });

  it("keeps a fragment through a password, a mail, a provider and a link from another site", async (t) => {
    const baseURL = await replica(t, { routes: route((await upstream(t, {})).port) });
    const { page, user } = await signedOutTab(t, { baseURL });
    const target = "/app/?a=1#/reports/7?tab=2";
    const ways = [
      () => signIn(page, user.email, "Wrong-password-1").then(() => signIn(page, user.email)),
      async () => {
        await follow(page, "Sign in with a mailed link");
        await submit(page, "Send me a link", { "E-mail": user.email });
        await page.goto((await mailTo(user.email, "magiclink")).link.replace(world.stack.url, baseURL));
        await press(button(page, "Sign me in"));
      },
      () =>
        link(page, "Continue with GitHub")
          .click()
          .then(() => consent(page, user.email)),
    ];
    for (const signInOneWay of ways) {
      await post(page, "/api/auth/logout", {});
      await clickOnOtherSite(page, `<a href="${baseURL}${target}">Report</a>`);
      await hasHeading(page, "Sign in");
      await page.waitForLoadState();
      await signInOneWay();
      await landsOn(page, target);
      await hasHeading(page, "App");
    }
    await clickOnOtherSite(page, `<a href="${baseURL}${target}">Report</a>`);
    await hasHeading(page, "App");
    assert.equal(page.url(), baseURL + target);
  });

  it("finishes sign-ins that were begun in two tabs", async (t) => {
    const first = await openTab(t);
    const [second, email] = [await first.context().newPage(), newEmail()];
    await first.goto("/api/auth/oauth/github?next=/auth/account?tab=sessions");
    await second.goto("/api/auth/oauth/github?next=/auth/account?tab=security");
    for (const [page, tab] of [
      [first, "sessions"],
      [second, "security"],
    ]) {
      await consent(page, email);
      await page.waitForURL(`${world.stack.url}/auth/account?tab=${tab}`);
    }
  });

  it("signs in an international address as it was typed when registering", async (t) => {
    const [page, name] = [await openTab(t), unique("anna")];
    await page.goto("/auth/register");
    await page.locator("input[name=email]").pressSequentially(`${name}@müller.example`);
    for (const input of await page.locator("input[type=password]").all()) await input.fill(PASSWORD);
    await press(page.locator("button.primary"));
    await submit(page, "Confirm", { "Six-digit code": (await mailTo(`${name}@xn--mller-kva.example`, "signup")).code });
    const other = await openTab(t);
    await other.goto("/auth/login");
    await signIn(other, `${name}@müller.example`);
    assert.equal(await signedInAs(other), `${name}@xn--mller-kva.example`);
  });

  it("takes a payment page's return POST", async (t) => {
    const baseURL = await replica(t, { routes: recipe("A webhook", (await upstream(t, {})).port) });
    const page = await openTab(t, { baseURL });
    for (const [path, heading] of [
      ["/hooks/paid", "App"],
      ["/paid", "Not allowed"],
    ]) {
      const form = `<form method="post" action="${baseURL}${path}"><button>Back</button></form>`;
      await page.goto(`${world.otherSite}/?html=${encodeURIComponent(form)}`);
      await button(page, "Back").click();
      await hasHeading(page, heading);
    }
  });

  const nginx = ["/usr/sbin/nginx", "/usr/local/bin/nginx", "/opt/homebrew/bin/nginx"].find(fs.existsSync);
  it("signs in once for two subdomains behind nginx", { skip: !nginx && "needs nginx" }, async (t) => {
    const [port, app] = [await freePort(), await upstream(t, {})];
    const at = (name) => `http://${name}.shop.localhost:${port}`;
    const settings = {
      "server.public_url": at("auth"),
      "session.cookie_domain": "shop.localhost",
      "gateway.forward_auth_secret": "replace-with-the-output-of-postern-keygen",
    };
    const postern = new URL(await replica(t, { settings })).port;
    const example = fs.readFileSync(join(repository, "examples/forward-auth/nginx.conf"), "utf8");
    const site = example.replace(
      /:(3000|8080|8000)\b/g,
      (_, own) => `:${{ 3000: postern, 8080: app.port, 8000: port }[own]}`,
    );
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
      .map((name) => `${name}_temp_path ${name};`)
      .join(" ");
    const folder = project(t, {
      "nginx.conf": `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary} ${site} }`,
    });
    const proxy = spawn(nginx, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], { stdio: "inherit" });
    t.after(() => proxy.kill());
    await eventually("nginx", () => fetch(`http://127.0.0.1:${port}/auth/login`).catch(() => null));

    const { page, user } = await signedOutTab(t);
    await page.goto(`${at("docs")}/guide?page=2#part`);
    assert.equal(new URL(page.url()).origin, at("auth"));
    await signIn(page, user.email);
    assert.equal(page.url(), `${at("docs")}/guide?page=2#part`);
    await page.goto(at("billing"));
    await hasHeading(page, "App");
    await page.goto(`${at("auth")}/auth/logout`);
    await press(button(page, "Sign out"));
    await page.goto(at("billing"));
    await hasHeading(page, "Sign in");
  });
});
