// The buckets that config.toml declares.

import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { getMimeType } from "hono/utils/mime";
import { tell } from "./replies.js";
import { findBucket, isEmpty } from "./storage-buckets.js";
import { bucketName, checkUpload, objectName } from "./storage-input.js";
import { saveObject } from "./storage-objects.js";

/** @import { Bucket, StoragePlan } from "./plan.js" */
/** @import { Caller } from "./storage-caller.js" */
/** @import { Files } from "./storage-files.js" */

/**
 * Makes or updates each bucket. One that is empty gets the files of its `objects_path`.
 *
 * @param {Caller} service
 * @param {Files} files
 * @param {StoragePlan} storage
 */
export async function seedBuckets(service, files, { buckets, mostBytes }) {
  for (const { name, columns, objectsPath } of buckets) {
    /** @param {Error} error */
    const warn = (error) => tell({ warning: `[storage.buckets.${name}] in supabase/config.toml: ${error.message}` });
    try {
      await declare(service, bucketName(name), columns);
      if (!objectsPath || !(await isEmpty(service, name))) continue;
      const bucket = await findBucket(service, name);
      for (const path of await readdir(objectsPath, { recursive: true })) {
        await addFile(service, files, bucket, objectsPath, path, mostBytes).catch(warn);
      }
    } catch (error) {
      warn(/** @type {Error} */ (error));
    }
  }
}

/**
 * @param {Caller} service
 * @param {string} name
 * @param {Bucket["columns"]} columns What these leave out stays as a migration made it.
 */
function declare(service, name, columns) {
  return service.run(
    (sql) => sql`
      insert into storage.buckets ${sql({ id: name, name, ...columns })}
      on conflict (id) do update set ${sql({ id: name, ...columns })}`,
  );
}

/**
 * @param {Caller} service
 * @param {Files} files
 * @param {import("postgres").Row} bucket
 * @param {string} folder
 * @param {string} path
 * @param {number} mostBytes
 */
async function addFile(service, files, bucket, folder, path, mostBytes) {
  const file = join(folder, path);
  if (!(await stat(file)).isFile()) return;
  const mimetype = getMimeType(path.toLowerCase())?.split(";")[0] ?? "application/octet-stream";
  const upload = { bytes: await readFile(file), mimetype, cacheControl: "max-age=3600", userMetadata: {} };
  checkUpload(upload, path, bucket, mostBytes);
  await saveObject(service, files, { bucket: bucket.id, name: objectName(path), owner: null, upsert: false }, upload);
}
