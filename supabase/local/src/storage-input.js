// Reads and checks what a request to Storage brings.

import { invalid, Refusal, tooLarge } from "./storage-refusals.js";

/** @import { Row } from "postgres" */
/** @typedef {{bytes: Uint8Array, mimetype: string, cacheControl: string, userMetadata: object}} Upload */

/** Room in a form for the fields beside the file, and the most that a JSON body may be. */
const FIELDS_BYTES = 1024 * 1024;
/** The real server's alphabet, so that a name that it would refuse is refused here too. */
const NAME = /^[\w /!$&'()*+,.:;=?@-]+$/;
const HEADER_VALUE = /^[ -~]+$/;

/** @param {unknown} name */
export function objectName(name) {
  if (typeof name === "string" && NAME.test(name)) return name;
  throw new Refusal(400, "InvalidKey", `Invalid key: ${JSON.stringify(name)}`);
}

/** @param {unknown} name */
export function bucketName(name) {
  if (typeof name === "string" && NAME.test(name) && /^[^/]{1,100}$/.test(name) && name === name.trim()) return name;
  throw new Refusal(400, "InvalidBucketName", "Bucket name invalid", "Invalid Input");
}

/**
 * @param {unknown} value
 * @param {string} field
 */
export function text(value, field) {
  if (typeof value === "string") return value;
  throw invalid(`${field} must be a string`);
}

/**
 * @param {unknown} value
 * @param {string} field
 */
export function texts(value, field) {
  if (!Array.isArray(value)) throw invalid(`${field} must be a list of strings`);
  return value.map((item) => text(item, `each of ${field}`));
}

/**
 * @param {unknown} value
 * @param {string} field
 * @param {number} least
 */
export function wholeNumber(value, field, least) {
  const number = typeof value === "string" ? Number(value) : value;
  if (typeof number === "number" && Number.isSafeInteger(number) && number >= least) return number;
  throw invalid(`${field} must be a whole number, at least ${least}`);
}

/**
 * @param {Request} request
 * @param {number} mostBytes
 */
async function readBody(request, mostBytes) {
  const reader = request.body?.getReader();
  const chunks = [];
  let size = 0;
  // Read to the end even when it is too long: a sender that is cut off never sees the refusal.
  for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
    size += chunk.value.length;
    if (size <= mostBytes) chunks.push(chunk.value);
  }
  if (size > mostBytes) throw tooLarge();
  return Buffer.concat(chunks);
}

/**
 * @param {string} json
 * @returns {Record<string, any>}
 */
function parseObject(json) {
  let value;
  try {
    value = JSON.parse(json || "{}");
  } catch {
    throw invalid("That is not JSON");
  }
  if (typeof value !== "object" || value === null) throw invalid("Expected a JSON object");
  return value;
}

/** @param {Request} request */
export const readJson = async (request) => parseObject((await readBody(request, FIELDS_BYTES)).toString());

/** @param {Request} request */
export const userMetadataOf = (request) =>
  parseObject(Buffer.from(request.headers.get("x-metadata") ?? "", "base64").toString());

/**
 * A file, sent bare or in a form.
 *
 * @param {Request} request
 * @param {number} mostBytes
 * @returns {Promise<Upload>}
 */
export async function readUpload(request, mostBytes) {
  const type = request.headers.get("content-type") || "application/octet-stream";
  const bytes = await readBody(request, mostBytes + FIELDS_BYTES);
  if (!type.startsWith("multipart/form-data")) {
    const cacheControl = request.headers.get("cache-control") || "no-cache";
    return { bytes, mimetype: type, cacheControl, userMetadata: userMetadataOf(request) };
  }
  const form = await new Response(bytes, { headers: { "content-type": type } }).formData().catch(() => new FormData());
  const file = [...form.values()].find((value) => typeof value !== "string");
  if (!file) throw invalid("No content provided");
  /** @param {string} name */
  const field = (name) => text(form.get(name) ?? "", name);
  return {
    bytes: new Uint8Array(await file.arrayBuffer()),
    mimetype: field("contentType") || file.type || "application/octet-stream",
    cacheControl: field("cacheControl") ? `max-age=${field("cacheControl")}` : "no-cache",
    userMetadata: parseObject(field("metadata")),
  };
}

/**
 * Fails unless the bucket takes a file of this size and type.
 *
 * @param {Upload} upload
 * @param {string} name
 * @param {Row} bucket
 * @param {number} mostBytes The project's limit, which a bucket can only lower.
 */
export function checkUpload({ bytes, mimetype, cacheControl }, name, bucket, mostBytes) {
  if (bytes.length > Math.min(mostBytes, Number(bucket.file_size_limit ?? Infinity))) throw tooLarge();
  if (!HEADER_VALUE.test(mimetype + cacheControl)) throw invalid("contentType and cacheControl must be plain ASCII");
  /** @type {string[]} */
  const allowed = bucket.allowed_mime_types ?? [];
  const isFolderMarker = name.endsWith(".emptyFolderPlaceholder") && bytes.length === 0;
  const isAllowed = allowed.includes(mimetype) || allowed.includes(mimetype.replace(/\/.*/, "/*"));
  if (allowed.length > 0 && !isAllowed && !isFolderMarker) {
    throw new Refusal(415, "InvalidMimeType", `mime type ${mimetype} is not supported`, "invalid_mime_type");
  }
}
