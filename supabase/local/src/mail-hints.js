// lite fills in a template's plain variables and leaves the rest. This does the rest for Postern's
// templates, which choose a language and name a space by the user's metadata.

import { AsyncLocalStorage } from "node:async_hooks";
import postgres from "postgres";
import { databaseUrl } from "./plan.js";

/** @import { Plan } from "./plan.js" */

const IF_SPACE = /\{\{with \.Data\.mail_space\}\}(.*?)\{\{end\}\}/gs;
const SPACE_NAME = '{{printf "%.60s" (print .)}}';
const BY_LANGUAGE = /\{\{\$l:=print \.Data\.mail_language\}\}(.*)\{\{else\}\}(.*)\{\{end\}\}/s;
const IF_LANGUAGE = /\{\{(?:else )?if eq \$l "([^"]+)"\}\}/;

/** @param {string} text */
const escaped = (text) => text.replace(/[&<>"'{}]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/**
 * @param {string} template
 * @param {Record<string, unknown>} metadata
 */
function fillIn(template, { mail_language: language, mail_space: space }) {
  const name = escaped([...String(space)].slice(0, 60).join(""));
  return template
    .replace(IF_SPACE, (_, words) => (space ? words.replace(SPACE_NAME, () => name) : ""))
    .replace(BY_LANGUAGE, (_, others, usual) => {
      /** @type {string[]} */
      const tagsAndTexts = others.split(IF_LANGUAGE);
      const place = tagsAndTexts.findIndex((part, index) => index % 2 === 1 && part === language);
      return place < 0 ? usual : tagsAndTexts[place + 1];
    });
}

/**
 * A new user's metadata is taken from the request: lite mails them before it commits a signup, and
 * drops a magic link's `data`.
 *
 * @type {AsyncLocalStorage<{data?: Record<string, unknown>, began: Date}>}
 */
const signupData = new AsyncLocalStorage();

/**
 * @template T
 * @param {Request} request
 * @param {() => T} answer
 */
export async function withSignupData(request, answer) {
  const mayMakeUser = /\/(signup|otp)$/.test(new URL(request.url).pathname);
  const reading = mayMakeUser ? request.clone().json() : undefined;
  const body = await reading?.catch(() => undefined);
  return signupData.run({ data: body?.data, began: new Date() }, answer);
}

/** @param {Plan} plan */
export function mailFinisher(plan) {
  const sql = postgres(databaseUrl(plan, "postgres"), { max: 1, idle_timeout: 5 });
  /** @param {{to: string, subject: string, html?: string}} mail */
  return async ({ to, subject, html = "" }) => {
    const [user] = await sql`select raw_user_meta_data as metadata, created_at from auth.users where email = ${to}`;
    const request = signupData.getStore();
    const isNew = request && (!user || user.created_at >= request.began);
    const metadata = (isNew ? request.data : user?.metadata) ?? {};
    return { to, subject: fillIn(subject, metadata), html: fillIn(html, metadata) };
  };
}
