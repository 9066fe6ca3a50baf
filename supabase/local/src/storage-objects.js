// What callers do with objects. Policies on `storage.objects` decide, and each operation asks of them
// what the real server's does.

import { createHash, randomUUID } from "node:crypto";
import { ownerColumns } from "./storage-caller.js";
import { text, wholeNumber } from "./storage-input.js";
import { noSuchObject } from "./storage-refusals.js";

/** @import { Row, TransactionSql } from "postgres" */
/** @import { Caller } from "./storage-caller.js" */
/** @import { Files } from "./storage-files.js" */
/** @import { Upload } from "./storage-input.js" */
/** @typedef {{bucket: string, name: string}} Place */
/** @typedef {Place & {owner: string | null, upsert: boolean}} Target */

const SORTED_BY_TIME = ["created_at", "updated_at", "last_accessed_at"];
const MOST_LISTED = 1500;

/**
 * @param {Caller} caller
 * @param {Place} place
 */
export async function findObject(caller, { bucket, name }) {
  const [object] = await caller.run(
    (sql) => sql`select * from storage.objects where bucket_id = ${bucket} and name = ${name}`,
  );
  if (!object) throw noSuchObject();
  return object;
}

/**
 * Those of the names that the caller can see.
 *
 * @param {Caller} caller
 * @param {string} bucket
 * @param {string[]} names
 */
export async function visibleNames(caller, bucket, names) {
  const objects = await caller.run(
    (sql) => sql`select name from storage.objects where bucket_id = ${bucket} and name = any (${names})`,
  );
  return new Set(objects.map((object) => object.name));
}

/**
 * One level of a folder. The folders in it have a name and nothing else.
 *
 * @param {Caller} caller
 * @param {string} bucket
 * @param {Record<string, any>} options
 */
export function listObjects(caller, bucket, { prefix, search = "", limit = 100, offset = 0, sortBy }) {
  const folder = text(prefix, "prefix").replace(/[^/]$/, "$&/");
  const start = folder + text(search, "search");
  const [depth, searchDepth] = [folder.split("/").length, start.split("/").length];
  return caller.run((sql) => {
    const direction = String(sortBy?.order).toLowerCase() === "desc" ? sql`desc` : sql`asc`;
    const byName = sql`lower(name) || case when id is null then '/' else '' end collate "C" ${direction}`;
    const byTimeFirst = SORTED_BY_TIME.includes(sortBy?.column)
      ? sql`id is not null, ${sql(sortBy.column)} ${direction},`
      : sql``;
    return sql`
      with found as (
        select array_to_string(path_tokens[${depth}::int : ${searchDepth}::int], '/') name,
          cardinality(path_tokens) = ${searchDepth} is_file, id, updated_at, created_at, last_accessed_at, metadata
        from storage.objects
        where bucket_id = ${bucket} and starts_with(lower(name), lower(${start}))
      ), entries as (
        select name, id, updated_at, created_at, last_accessed_at, metadata from found where is_file
        union all
        select name, null, null, null, null, null from found where not is_file group by name
      )
      select * from entries order by ${byTimeFirst} ${byName}
      limit ${Math.min(wholeNumber(limit, "limit", 1), MOST_LISTED)} offset ${wholeNumber(offset, "offset", 0)}`;
  });
}

/**
 * @param {TransactionSql} sql
 * @param {Target} target
 * @param {object} metadata
 * @param {object} userMetadata
 */
function writeRow(sql, { bucket, name, owner, upsert }, metadata, userMetadata) {
  const changed = { version: randomUUID(), metadata, user_metadata: userMetadata, ...ownerColumns(owner) };
  const insert = sql`insert into storage.objects ${sql(/** @type {Row} */ ({ bucket_id: bucket, name, ...changed }))}`;
  // A plain insert returns nothing, and so needs no policy for select.
  if (!upsert) return insert;
  return sql`${insert} on conflict (bucket_id, name)
    do update set ${sql(/** @type {Row} */ (changed))}, updated_at = now()`;
}

/**
 * Fails unless the caller may write there. As at Supabase, policies are asked before the file's
 * `size` is in its metadata.
 *
 * @param {Caller} caller
 * @param {Target} target
 * @param {{mimetype?: string, contentLength?: number}} metadata
 * @param {object} userMetadata
 */
export const requireMayWrite = (caller, target, metadata, userMetadata) =>
  caller.rehearse((sql) => writeRow(sql, target, metadata, userMetadata));

/**
 * Keeps a file, if the caller may write there, and returns its row.
 *
 * @param {Caller} caller
 * @param {Files} files
 * @param {Target} target
 * @param {Upload} upload
 */
export async function saveObject(caller, files, target, { bytes, mimetype, cacheControl, userMetadata }) {
  const declared = { mimetype, contentLength: bytes.length };
  await requireMayWrite(caller, target, declared, userMetadata);
  const metadata = {
    ...declared,
    size: bytes.length,
    eTag: `"${createHash("md5").update(bytes).digest("hex")}"`,
    cacheControl,
    lastModified: new Date().toISOString(),
    httpStatusCode: 200,
  };
  const { replaced, saved } = await caller.service.run(async (sql) => {
    const there = () => sql`
      select * from storage.objects where bucket_id = ${target.bucket} and name = ${target.name} for update`;
    const replaced = await there();
    await writeRow(sql, target, metadata, userMetadata);
    const [saved] = await there();
    if (!saved) throw noSuchObject();
    // Before the commit, so that no row is ever without its file.
    await files.write(saved, bytes);
    return { replaced, saved };
  });
  await files.remove(replaced);
  return saved;
}

/**
 * @param {Caller} caller
 * @param {Place} from
 * @param {Place} to
 */
export async function moveObject(caller, from, to) {
  const changed = { bucket_id: to.bucket, name: to.name, ...(caller.id && ownerColumns(caller.id)) };
  const [moved] = await caller.run(
    (sql) => sql`
      update storage.objects set ${sql(changed)}, updated_at = now()
      where bucket_id = ${from.bucket} and name = ${from.name} returning id, name`,
  );
  if (!moved) throw noSuchObject();
  return moved;
}

/**
 * Removes those that the caller may remove, and returns their rows.
 *
 * @param {Caller} caller
 * @param {Files} files
 * @param {string} bucket
 * @param {string[] | "all"} names
 */
export async function removeObjects(caller, files, bucket, names) {
  const removed = await caller.run(
    (sql) => sql`
      delete from storage.objects
      where bucket_id = ${bucket} ${names === "all" ? sql`` : sql`and name = any (${names})`} returning *`,
  );
  await files.remove(removed);
  return removed;
}
