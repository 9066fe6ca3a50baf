import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const inBrowser = ["src/web/pages/assets/**", "examples/deck-builder/**"];

export default defineConfig(
  globalIgnores(["**/target/", "**/.postern/", "**/.next/", "examples/typed-client/postern.d.ts"]),
  js.configs.recommended,
  { files: ["**/*.ts"], extends: [typescript.configs.recommended] },
  { files: ["**/*.jsx"], languageOptions: { parserOptions: { ecmaFeatures: { jsx: true } } } },
  { ignores: inBrowser, languageOptions: { globals: globals.node } },
  // Browser tests hand functions to the page.
  { files: [...inBrowser, "tests/browser/**"], languageOptions: { globals: globals.browser } },
);
