// Who a request to Storage is from, and how its statements reach Postgres.

/** @import { Sql, TransactionSql } from "postgres" */
/** @import { Claims } from "./tokens.js" */

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const ROLLED_BACK = Symbol("rolled back");

/**
 * The two columns that name the owner of a bucket or an object.
 *
 * @param {string | null} userId
 */
export const ownerColumns = (userId) => ({ owner: userId && UUID.test(userId) ? userId : null, owner_id: userId });

export class Caller {
  /**
   * @param {Sql} sql Connected as `authenticator`, which can only become one of the API roles.
   * @param {Claims} claims
   * @param {Record<string, string>} settings What else policies can read about the request.
   */
  constructor(sql, claims, settings = {}) {
    this.sql = sql;
    this.claims = claims;
    this.settings = settings;
    this.id = typeof claims.sub === "string" ? claims.sub : null;
  }

  /** Storage itself, which RLS does not bind. */
  get service() {
    return new Caller(this.sql, { role: "service_role" }, this.settings);
  }

  /**
   * Runs a transaction under the caller's grants and policies.
   *
   * @template T
   * @param {(sql: TransactionSql) => PromiseLike<T>} work
   * @returns {Promise<T>}
   */
  async run(work) {
    const role = String(this.claims.role ?? "anon");
    const settings = { ...this.settings, role, "request.jwt.claims": JSON.stringify(this.claims) };
    const { result } = await this.sql.begin(async (sql) => {
      await sql`select set_config(key, value, true) from jsonb_each_text(${sql.json(settings)})`;
      return { result: await work(sql) };
    });
    return result;
  }

  /**
   * Fails if the caller may not do this. Changes nothing.
   *
   * @param {(sql: TransactionSql) => PromiseLike<unknown>} work
   */
  async rehearse(work) {
    try {
      await this.run(async (sql) => {
        await work(sql);
        throw ROLLED_BACK;
      });
    } catch (error) {
      if (error !== ROLLED_BACK) throw error;
    }
  }
}
