// What a signed-in browser holds.

import { createChunks, stringToBase64URL } from "@supabase/ssr";
import { emailOf, PASSWORD, post } from "./stack.js";

/** The name that @supabase/ssr gives its cookie, for a URL at 127.0.0.1. */
export const STORAGE_KEY = "sb-127-auth-token";

/** Without the second, a caller on loopback would be taken for an app's server. */
export const FROM_A_PAGE = { apikey: "any-key", "sec-fetch-site": "same-origin" };

export const DROP_IN = { DROP_IN__ENABLED: "true", DROP_IN__SERVERS: "127.0.0.1", DROP_IN__STORAGE_KEY: STORAGE_KEY };

/** @param {object} session */
export const ssrCookie = (session) =>
  createChunks(STORAGE_KEY, `base64-${stringToBase64URL(JSON.stringify(session))}`)
    .map(({ name, value }) => `${name}=${value}`)
    .join("; ");

/**
 * Signs in as supabase-js does in drop-in mode.
 *
 * @param {string} url
 * @param {number} index
 */
export async function signInDropIn(url, index) {
  const { json, cookie } = await post(`${url}/auth/v1/token?grant_type=password`, { email: emailOf(index), password: PASSWORD }, FROM_A_PAGE);
  return { session: json, cookie };
}
