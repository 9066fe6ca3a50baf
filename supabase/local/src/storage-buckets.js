// What callers do with buckets. Policies on `storage.buckets` decide.

import { ownerColumns } from "./storage-caller.js";
import { bucketName, texts, wholeNumber } from "./storage-input.js";
import { invalid, noSuchBucket, Refusal, tooLarge } from "./storage-refusals.js";

/** @import { Caller } from "./storage-caller.js" */

const SHOWN = ["id", "name", "owner", "public", "type", "allowed_mime_types", "file_size_limit"];
const TIMES = ["created_at", "updated_at"];
const UNITS = ["b", "kb", "mb", "gb"];

/** @param {unknown} size A number of bytes, or a text such as "2MB". */
function sizeInBytes(size) {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)([kmg]?b)$/.exec(String(size).toLowerCase()) ?? [];
  return unit ? Math.round(Number(amount) * 1000 ** UNITS.indexOf(unit)) : wholeNumber(size, "file_size_limit", 0);
}

/**
 * The columns that a request sets.
 *
 * @param {Record<string, unknown>} body
 * @param {number} mostBytes
 */
export function bucketOptions({ public: isPublic, file_size_limit: size, allowed_mime_types: types }, mostBytes) {
  /** @type {{public?: boolean, file_size_limit?: number | null, allowed_mime_types?: string[] | null}} */
  const options = {};
  if (isPublic !== undefined) options.public = isPublic === true;
  if (size !== undefined) options.file_size_limit = size === null ? null : sizeInBytes(size);
  if (types !== undefined) options.allowed_mime_types = types === null ? null : texts(types, "allowed_mime_types");
  if ((options.file_size_limit ?? 0) > mostBytes) throw tooLarge();
  return options;
}

/**
 * @param {Caller} caller
 * @param {string} id
 */
export async function findBucket(caller, id) {
  const [bucket] = await caller.run(
    (sql) => sql`select ${sql([...SHOWN, ...TIMES])} from storage.buckets where id = ${id}`,
  );
  if (!bucket) throw noSuchBucket();
  return bucket;
}

/**
 * @param {Caller} caller
 * @param {Record<string, string>} query
 */
export function listBuckets(caller, { search = "", sortColumn = "", sortOrder, limit, offset = "0" }) {
  const column = [...SHOWN, ...TIMES].includes(sortColumn) ? sortColumn : "created_at";
  return caller.run(
    (sql) => sql`
      select ${sql([...SHOWN, ...TIMES])} from storage.buckets
      where strpos(lower(name), lower(${search})) > 0
      order by ${sql(column)} ${sortOrder === "desc" ? sql`desc` : sql`asc`}
      limit ${limit ? wholeNumber(limit, "limit", 1) : null} offset ${wholeNumber(offset, "offset", 0)}`,
  );
}

/**
 * @param {Caller} caller
 * @param {Record<string, unknown>} body
 * @param {number} mostBytes
 */
export async function createBucket(caller, body, mostBytes) {
  if ((body.type ?? "STANDARD") !== "STANDARD") throw invalid("`postern dev` has only standard buckets");
  const names = { id: bucketName(body.id ?? body.name), name: bucketName(body.name) };
  const bucket = { ...names, ...ownerColumns(caller.id), ...bucketOptions(body, mostBytes) };
  await caller.run((sql) => sql`insert into storage.buckets ${sql(bucket)}`);
  return { name: bucket.name };
}

/**
 * @param {Caller} caller
 * @param {string} id
 * @param {ReturnType<typeof bucketOptions>} options
 */
export async function updateBucket(caller, id, options) {
  if (Object.keys(options).length === 0) throw invalid("No content provided");
  const { count } = await caller.run((sql) => sql`update storage.buckets set ${sql(options)} where id = ${id}`);
  if (count === 0) throw noSuchBucket();
}

/**
 * @param {Caller} caller
 * @param {string} id
 */
export async function isEmpty(caller, id) {
  const { count } = await caller.run((sql) => sql`select from storage.objects where bucket_id = ${id} limit 1`);
  return count === 0;
}

/**
 * @param {Caller} caller
 * @param {string} id
 */
export async function deleteBucket(caller, id) {
  if (!(await isEmpty(caller.service, id))) {
    throw new Refusal(409, "ResourceNotEmpty", "The bucket you tried to delete is not empty");
  }
  const { count } = await caller.run((sql) => sql`delete from storage.buckets where id = ${id}`);
  if (count === 0) throw noSuchBucket();
}
