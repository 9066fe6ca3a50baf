// The part of Supabase Storage's HTTP API that supabase-js uses.

import * as buckets from "./storage-buckets.js";
import { describe, downloadReply } from "./storage-download.js";
import * as input from "./storage-input.js";
import * as objects from "./storage-objects.js";
import { denied, noSuchBucket } from "./storage-refusals.js";

/** @import { Context } from "hono" */
/** @import { Row } from "postgres" */
/** @import { Caller } from "./storage-caller.js" */
/** @import { Files } from "./storage-files.js" */
/** @import { Signatures } from "./storage-signatures.js" */
/** @import { Place, Target } from "./storage-objects.js" */
/** @typedef {(c: Context, caller: Caller) => Promise<object>} Handler Gives a Response, or JSON for one. */
/** @typedef {[method: string, path: string, operation: string, handler: Handler]} Route */

const OBJECT = ":bucket/:name{.+}";
const SIGNED_UPLOAD_SECONDS = 7200;

/** @param {Context} c */
const bucketOf = (c) => c.req.param("bucket") ?? "";
/** @param {Context} c */
const placeOf = (c) => ({ bucket: bucketOf(c), name: input.objectName(c.req.param("name")) });
/** @param {Context} c */
const asksToUpsert = (c) => c.req.header("x-upsert") === "true";
/** @param {Row} object */
const keyOf = (object) => ({ Id: object.id, Key: `${object.bucket_id}/${object.name}` });

/** @param {Record<string, unknown>} body Of a move or a copy. */
function endsOf({ bucketId, sourceKey, destinationBucket, destinationKey }) {
  const from = { bucket: input.text(bucketId, "bucketId"), name: input.objectName(sourceKey) };
  const bucket = input.text(destinationBucket || bucketId, "destinationBucket");
  return { from, to: { bucket, name: input.objectName(destinationKey) } };
}

/**
 * @param {Files} files
 * @param {number} mostBytes
 * @returns {Route[]}
 */
function bucketRoutes(files, mostBytes) {
  /** @type {Handler} */
  const create = async (c, caller) => buckets.createBucket(caller, await input.readJson(c.req.raw), mostBytes);
  /** @type {Handler} */
  const update = async (c, caller) => {
    await buckets.updateBucket(caller, bucketOf(c), buckets.bucketOptions(await input.readJson(c.req.raw), mostBytes));
    return { message: "Successfully updated" };
  };
  /** @type {Handler} */
  const empty = async (c, caller) => {
    if (caller.claims.role !== "service_role") throw denied("Only the service role may empty a bucket");
    await buckets.findBucket(caller, bucketOf(c));
    await objects.removeObjects(caller, files, bucketOf(c), "all");
    return { message: "Successfully emptied" };
  };
  /** @type {Handler} */
  const remove = async (c, caller) => {
    await buckets.deleteBucket(caller, bucketOf(c));
    return { message: "Successfully deleted" };
  };
  return [
    ["GET", "/bucket", "bucket.list", (c, caller) => buckets.listBuckets(caller, c.req.query())],
    ["POST", "/bucket", "bucket.create", create],
    ["GET", "/bucket/:bucket", "bucket.get", (c, caller) => buckets.findBucket(caller, bucketOf(c))],
    ["PUT", "/bucket/:bucket", "bucket.update", update],
    ["POST", "/bucket/:bucket/empty", "bucket.empty", empty],
    ["DELETE", "/bucket/:bucket", "bucket.delete", remove],
  ];
}

/**
 * @param {Request} request
 * @param {Caller} caller
 * @param {Files} files
 * @param {Target} target
 * @param {number} mostBytes
 */
async function receive(request, caller, files, target, mostBytes) {
  const upload = await input.readUpload(request, mostBytes);
  input.checkUpload(upload, target.name, await buckets.findBucket(caller.service, target.bucket), mostBytes);
  return keyOf(await objects.saveObject(caller, files, target, upload));
}

/**
 * @param {Files} files
 * @param {number} mostBytes
 * @param {Signatures} signatures
 * @returns {Route[]}
 */
function signedUrlRoutes(files, mostBytes, signatures) {
  /**
   * @param {Place} place
   * @param {unknown} expiresIn
   */
  async function downloadUrl(place, expiresIn) {
    const token = await signatures.make("download", place, input.wholeNumber(expiresIn, "expiresIn", 1));
    return `/object/sign/${place.bucket}/${place.name}?token=${token}`;
  }
  /** @type {Handler} */
  const signOne = async (c, caller) => {
    const { expiresIn } = await input.readJson(c.req.raw);
    await objects.findObject(caller, placeOf(c));
    return { signedURL: await downloadUrl(placeOf(c), expiresIn) };
  };
  /** @type {Handler} */
  const signMany = async (c, caller) => {
    const { expiresIn, paths } = await input.readJson(c.req.raw);
    const names = input.texts(paths, "paths");
    const visible = await objects.visibleNames(caller, bucketOf(c), names);
    const signed = names.map(async (name) =>
      visible.has(name)
        ? { path: name, error: null, signedURL: await downloadUrl({ bucket: bucketOf(c), name }, expiresIn) }
        : { path: name, error: "The object does not exist, or you may not read it", signedURL: null },
    );
    return Promise.all(signed);
  };
  /** @type {Handler} */
  const download = async (c, caller) => {
    await signatures.check("download", placeOf(c), c.req.query("token"));
    const object = await objects.findObject(caller.service, placeOf(c));
    return downloadReply(c.req.raw, object, await files.read(object));
  };
  /** @type {Handler} */
  const signUpload = async (c, caller) => {
    const [place, terms] = [placeOf(c), { owner: caller.id, upsert: asksToUpsert(c) }];
    await objects.requireMayWrite(caller, { ...place, ...terms }, {}, input.userMetadataOf(c.req.raw));
    const token = await signatures.make("upload", place, SIGNED_UPLOAD_SECONDS, terms);
    return { url: `/object/upload/sign/${place.bucket}/${place.name}?token=${token}`, token };
  };
  /** @type {Handler} */
  const upload = async (c, caller) => {
    const { owner, upsert } = await signatures.check("upload", placeOf(c), c.req.query("token"));
    const target = { ...placeOf(c), owner: typeof owner === "string" ? owner : null, upsert: upsert === true };
    return receive(c.req.raw, caller.service, files, target, mostBytes);
  };
  return [
    ["POST", "/object/sign/:bucket", "object.sign_many", signMany],
    ["POST", `/object/sign/${OBJECT}`, "object.sign", signOne],
    ["GET", `/object/sign/${OBJECT}`, "object.get_signed", download],
    ["POST", `/object/upload/sign/${OBJECT}`, "object.sign_upload_url", signUpload],
    ["PUT", `/object/upload/sign/${OBJECT}`, "object.upload_signed", upload],
  ];
}

/**
 * @param {Files} files
 * @returns {Route[]}
 */
function readingRoutes(files) {
  /**
   * Anyone may read from a public bucket, whatever the policies say.
   *
   * @param {Context} c
   * @param {Caller} caller
   */
  async function readable(c, caller) {
    const bucket = await buckets.findBucket(caller.service, bucketOf(c));
    // A public URL is nobody's, even when the browser sends its cookies along.
    if (!bucket.public && /^\/object(\/info)?\/public\//.test(c.req.path)) throw noSuchBucket();
    return objects.findObject(bucket.public ? caller.service : caller, placeOf(c));
  }
  /** @type {Handler} */
  const download = async (c, caller) => {
    const object = await readable(c, caller);
    return downloadReply(c.req.raw, object, await files.read(object));
  };
  /** @type {Handler} */
  const info = async (c, caller) => describe(await readable(c, caller));
  /** @type {Handler} */
  const list = async (c, caller) => objects.listObjects(caller, bucketOf(c), await input.readJson(c.req.raw));
  return [
    ["POST", "/object/list/:bucket", "object.list", list],
    ["GET", `/object/info/public/${OBJECT}`, "object.info_public", info],
    ["GET", `/object/info/authenticated/${OBJECT}`, "object.get_authenticated_info", info],
    ["GET", `/object/info/${OBJECT}`, "object.get_authenticated_info", info],
    ["GET", `/object/public/${OBJECT}`, "object.get_public", download],
    ["GET", `/object/authenticated/${OBJECT}`, "object.get_authenticated", download],
    ["GET", `/object/${OBJECT}`, "object.get_authenticated", download],
  ];
}

/**
 * @param {Files} files
 * @param {number} mostBytes
 * @returns {Route[]}
 */
function writingRoutes(files, mostBytes) {
  /** @type {Handler} */
  const upload = (c, caller) => {
    const target = { ...placeOf(c), owner: caller.id, upsert: c.req.method === "PUT" || asksToUpsert(c) };
    return receive(c.req.raw, caller, files, target, mostBytes);
  };
  /** @type {Handler} */
  const move = async (c, caller) => {
    const { from, to } = endsOf(await input.readJson(c.req.raw));
    const { id, name } = await objects.moveObject(caller, from, to);
    return { message: "Successfully moved", Id: id, Key: name };
  };
  /** @type {Handler} */
  const copy = async (c, caller) => {
    const { from, to } = endsOf(await input.readJson(c.req.raw));
    const source = await objects.findObject(caller, from);
    const contents = { ...source.metadata, bytes: await files.read(source), userMetadata: source.user_metadata };
    const target = { ...to, owner: caller.id, upsert: asksToUpsert(c) };
    return keyOf(await objects.saveObject(caller, files, target, contents));
  };
  /** @type {Handler} */
  const removeMany = async (c, caller) => {
    const { prefixes } = await input.readJson(c.req.raw);
    return objects.removeObjects(caller, files, bucketOf(c), input.texts(prefixes, "prefixes"));
  };
  /** @type {Handler} */
  const removeOne = async (c, caller) => {
    const { name } = await objects.findObject(caller.service, placeOf(c));
    const removed = await objects.removeObjects(caller, files, bucketOf(c), [name]);
    if (removed.length === 0) throw denied("Access denied");
    return { message: "Successfully deleted" };
  };
  return [
    ["POST", "/object/move", "object.move", move],
    ["POST", "/object/copy", "object.copy", copy],
    ["POST", `/object/${OBJECT}`, "object.upload", upload],
    ["PUT", `/object/${OBJECT}`, "object.upload_update", upload],
    ["DELETE", "/object/:bucket", "object.delete_many", removeMany],
    ["DELETE", `/object/${OBJECT}`, "object.delete", removeOne],
  ];
}

/**
 * In order: the first that matches answers, so those with a fixed word come before a bucket's name.
 *
 * @param {Files} files
 * @param {number} mostBytes
 * @param {Signatures} signatures
 */
export const storageRoutes = (files, mostBytes, signatures) => [
  ...bucketRoutes(files, mostBytes),
  ...signedUrlRoutes(files, mostBytes, signatures),
  ...readingRoutes(files),
  ...writingRoutes(files, mostBytes),
];
