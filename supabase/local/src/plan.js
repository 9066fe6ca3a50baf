/**
 * What `postern dev` asks for: one line of JSON on standard input.
 *
 * @typedef {object} Plan
 * @property {string} dataDir
 * @property {string} siteUrl
 * @property {string[]} redirectUrls
 * @property {string | null} authBinary The real Auth server, or null for lite.
 * @property {number} tokenTtl
 * @property {string} databasePassword
 * @property {string} jwtSecret
 * @property {string} jwtIssuer
 * @property {Record<string, string>} signingKey A private ES256 JWK.
 * @property {boolean} confirmEmail
 * @property {string[]} schemas
 * @property {Record<string, {subject: string, html: string}>} templates
 * @property {string} beforeAuthSql
 * @property {string} afterAuthSql
 * @property {Ports} ports
 */

/**
 * @typedef {object} Ports
 * @property {number} postgres
 * @property {number} auth
 * @property {number} rest
 * @property {number} smtp
 * @property {number} helpers The inbox, the mail templates and the GitHub stand-in.
 */

export const LOOPBACK = "127.0.0.1";
export const LINK_SECONDS = 86400;

/** @param {number} port */
export const httpUrl = (port) => `http://${LOOPBACK}:${port}`;

/**
 * @param {Plan} plan
 * @param {string} role
 */
export const databaseUrl = (plan, role) =>
  `postgres://${role}:${plan.databasePassword}@${LOOPBACK}:${plan.ports.postgres}/postgres?sslmode=disable`;
