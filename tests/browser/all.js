// Runs every test file in one process, so that they share a stack and a browser.

import { readdirSync } from "node:fs";

const files = readdirSync(import.meta.dirname).filter((name) => name.endsWith(".test.js"));
for (const name of files) await import(`./${name}`);
