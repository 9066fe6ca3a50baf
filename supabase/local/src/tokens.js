// Access tokens, from either Auth server.

import { decode, verify } from "hono/jwt";

/** @import { Plan } from "./plan.js" */
/** @typedef {Record<string, unknown>} Claims */

/** @param {Plan} plan */
export function publicSigningKey(plan) {
  const { kty, crv, kid, x, y, alg } = plan.signingKey;
  return { kty, crv, kid, x, y, alg };
}

/**
 * The claims of a request's bearer token, or null if that token is not a good one.
 *
 * @param {Plan} plan
 * @param {Request} request Without a token, it is `anon`'s.
 * @returns {Promise<Claims | null>}
 */
export async function claimsOf(plan, request) {
  const authorization = request.headers.get("authorization");
  if (authorization === null) return { role: "anon" };
  const token = authorization.replace(/^bearer +/i, "");
  try {
    return decode(token).header.alg === "ES256"
      ? await verify(token, publicSigningKey(plan), "ES256")
      : await verify(token, plan.jwtSecret, "HS256");
  } catch {
    // Not logged, because the error quotes the token.
    return null;
  }
}
