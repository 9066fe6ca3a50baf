// The reply to a download.

import { Refusal } from "./storage-refusals.js";

/** @import { Row } from "postgres" */

/**
 * The first and last byte that a Range header asks for, or null for the whole file.
 *
 * @param {string | null} header
 * @param {number} size
 */
function rangeOf(header, size) {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(header ?? "") ?? [];
  if (!from && !to) return null;
  const first = from ? Number(from) : Math.max(size - Number(to), 0);
  const last = from && to ? Math.min(Number(to), size - 1) : size - 1;
  if (first > last) throw new Refusal(416, "InvalidRange", "The range is outside the object");
  return { first, last };
}

/**
 * @param {Request} request
 * @param {Row} object
 * @param {Uint8Array<ArrayBuffer>} bytes
 */
export function downloadReply(request, object, bytes) {
  const { mimetype = "application/octet-stream", cacheControl = "no-cache", eTag = "" } = object.metadata ?? {};
  const { searchParams } = new URL(request.url);
  const headers = new Headers({
    // An upload is never a page. The policy covers SVG and XML, which can hold scripts too.
    "content-type": /\bx?html\b/i.test(mimetype) ? "text/plain" : mimetype,
    "content-security-policy": "sandbox allow-downloads",
    "x-content-type-options": "nosniff",
    // A signed URL must stop working when it expires.
    "cache-control": searchParams.has("token") ? "no-cache" : cacheControl,
    "last-modified": new Date(object.updated_at).toUTCString(),
    "accept-ranges": "bytes",
    etag: eTag,
  });
  const saveAs = searchParams.get("download");
  if (saveAs !== null) {
    const name = encodeURIComponent(saveAs).replaceAll("'", "%27");
    headers.set("content-disposition", name ? `attachment; filename=${name}; filename*=UTF-8''${name}` : "attachment");
  }
  if (request.headers.get("if-none-match") === eTag) return new Response(null, { status: 304, headers });

  const range = rangeOf(request.headers.get("range"), bytes.length);
  const body = range ? bytes.subarray(range.first, range.last + 1) : bytes;
  if (range) headers.set("content-range", `bytes ${range.first}-${range.last}/${bytes.length}`);
  headers.set("content-length", String(body.length));
  return new Response(body, { status: range ? 206 : 200, headers });
}

/**
 * What `info()` tells of an object.
 *
 * @param {Row} object
 */
export function describe({ id, name, version, bucket_id, metadata, user_metadata, updated_at, created_at }) {
  return {
    id,
    name,
    version,
    bucket_id,
    size: metadata?.size ?? null,
    content_type: metadata?.mimetype ?? null,
    cache_control: metadata?.cacheControl ?? null,
    etag: metadata?.eTag ?? null,
    metadata: user_metadata,
    last_modified: updated_at,
    created_at,
  };
}
