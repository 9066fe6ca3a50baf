// The tokens in signed URLs. Each is good for one action on one object.

import { sign, verify } from "hono/jwt";
import { Refusal } from "./storage-refusals.js";

/** @import { Place } from "./storage-objects.js" */
/** @typedef {"download" | "upload"} Action */

export class Signatures {
  /** @param {string} jwtSecret */
  constructor(jwtSecret) {
    // A key of their own, so that none of them passes for an access token.
    this.key = `signed URLs ${jwtSecret}`;
  }

  /**
   * @param {Action} action
   * @param {Place} place
   * @param {number} seconds
   * @param {Record<string, unknown>} [terms]
   */
  make(action, { bucket, name }, seconds, terms) {
    const exp = Math.floor(Date.now() / 1000) + seconds;
    return sign({ ...terms, url: `${bucket}/${name}`, scope: action, exp }, this.key, "HS256");
  }

  /**
   * Returns the terms that the token was made with.
   *
   * @param {Action} action
   * @param {Place} place
   * @param {string} [token]
   */
  async check(action, { bucket, name }, token = "") {
    const terms = await verify(token, this.key, "HS256").catch(() => null);
    if (!terms) throw new Refusal(400, "InvalidJWT", "The URL's token is invalid or has expired");
    if (terms.scope !== action || terms.url !== `${bucket}/${name}`) {
      throw new Refusal(400, "InvalidSignature", "Invalid signature");
    }
    return terms;
  }
}
