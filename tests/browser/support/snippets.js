// The code blocks in docs/. Each begins with a comment that names it.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { repository, temporaryFolder } from "./servers.js";

export class Snippets {
  #blocks = new Map();
  #used = new Set();

  constructor(page) {
    for (const [, code] of fs.readFileSync(join(repository, "docs", page), "utf8").matchAll(/^```\w*\n([^]*?)^```/gm)) {
      const name = /^(?:\/\/|#|<!--) (.+?)(?: -->)?\n/.exec(code)?.[1];
      assert.ok(name, `a snippet in ${page} has no name`);
      this.#blocks.set(name, code);
    }
  }

  /** `ports` swaps those in the docs for the test's own. */
  get(name, ports = {}) {
    assert.ok(this.#blocks.has(name), `there is no snippet called ${name}`);
    this.#used.add(name);
    return this.#blocks
      .get(name)
      .replace(/\b(3000|5173|8080)\b/g, (port) => ports[port] ?? assert.fail(`${name} uses port ${port}`));
  }

  get unused() {
    return [...this.#blocks.keys()].filter((name) => !this.#used.has(name));
  }
}

/** A folder with these files and the repository's packages. */
export function project(t, files) {
  const folder = temporaryFolder();
  t.after(() => fs.rmSync(folder, { recursive: true, force: true }));
  fs.symlinkSync(join(repository, "node_modules"), join(folder, "node_modules"));
  for (const [name, text] of Object.entries({ "package.json": `{"type": "module"}`, ...files })) {
    fs.writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** A route from the recipes in gateway.md, for an upstream on this port. */
export function recipe(name, port) {
  const page = fs.readFileSync(join(repository, "docs/gateway.md"), "utf8");
  return page.split(`\n# ${name}`)[1].split("```")[0].replace(/^.*\n/, "").replace("8080", port);
}
