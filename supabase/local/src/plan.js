/**
 * What `postern dev` asks for: one line of JSON on standard input.
 *
 * @typedef {object} Plan
 * @property {string} dataDir
 * @property {string} siteUrl
 * @property {string[]} redirectUrls
 * @property {string[]} allowedOrigins
 * @property {string} appName
 * @property {string | null} authBinary The real Auth server, or null for lite.
 * @property {number} tokenTtl
 * @property {string} databasePassword
 * @property {string} jwtSecret
 * @property {string} jwtIssuer
 * @property {Record<string, string>} signingKey A private ES256 JWK.
 * @property {boolean} confirmEmail
 * @property {Record<string, string | number | boolean>} authSettings From config.toml. For lite by their paths under
 *   `[auth]`, and for the real server by the names of its variables, less `GOTRUE_`.
 * @property {string | null} tokenHook The Postgres function of the access token hook, with its schema.
 * @property {boolean} offersGoogle
 * @property {string[]} schemas
 * @property {string[]} extraSearchPath
 * @property {number | null} maxRows
 * @property {StoragePlan | null} storage Null if the developer has turned it off, or has their own.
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
 * @property {number} storage
 * @property {number} smtp
 * @property {number} helpers The inbox, texts, the mail templates and the providers' stand-ins.
 */

/**
 * @typedef {object} StoragePlan
 * @property {number} mostBytes The size limit of any one file.
 * @property {Bucket[]} buckets
 */

/**
 * @typedef {object} Bucket
 * @property {string} name
 * @property {{public?: boolean, file_size_limit?: number, allowed_mime_types?: string[]}} columns
 * @property {string | null} objectsPath A folder of files to start with.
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
