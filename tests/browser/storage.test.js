// supabase-js against the Storage of `postern dev`. To show that it behaves as Supabase's own does, the
// same tests run against that server when POSTERN_TEST_STORAGE_SERVER names a program that starts it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { after, before, describe, it } from "node:test";
import { clientOf, newUser, ok, says, serviceClientOf, startProject } from "./support/local.js";
import { eventually, freePort, startReplica } from "./support/servers.js";

const realServer = process.env.POSTERN_TEST_STORAGE_SERVER;
const MOST_BYTES = 3 * 1024 * 1024;

const PROJECT = {
  "supabase/migrations/29990101000000_storage.sql": fs.readFileSync(join(import.meta.dirname, "support/storage.sql")),
  "supabase/art/logos/mark.svg": "<svg/>",
  "supabase/config.toml": `
    auth.email.enable_confirmations = false
    storage.file_size_limit = "3MiB"
    [storage.buckets.avatars]
    public = true
    file_size_limit = "1KiB"
    allowed_mime_types = ["image/*", "text/html"]
    [storage.buckets.art]
    objects_path = "./art"`,
};

/** Runs the real server on the stack's database, behind a second Postern. */
async function startRealStorage(stack) {
  const [port, folder] = [await freePort(), join(stack.folder, "real-storage")];
  const state = JSON.parse(fs.readFileSync(join(stack.folder, ".postern/state.json")));
  const { kty, crv, kid, x, y, alg } = state.signing_key;
  const env = {
    PATH: process.env.PATH,
    SERVER_HOST: "127.0.0.1",
    SERVER_PORT: port,
    DATABASE_URL: stack.databaseUrl,
    AUTH_JWT_SECRET: stack.setting("jwt_secret"),
    JWT_JWKS: JSON.stringify({ keys: [{ kty, crv, kid, x, y, alg }] }),
    STORAGE_BACKEND: "file",
    STORAGE_FILE_BACKEND_PATH: folder,
    STORAGE_S3_BUCKET: "local",
    UPLOAD_FILE_SIZE_LIMIT: MOST_BYTES,
    UPLOAD_SIGNED_URL_EXPIRATION_TIME: 7200,
    TRACING_ENABLED: false,
    OTEL_METRICS_ENABLED: false,
    LOGFLARE_ENABLED: false,
    LOG_LEVEL: "fatal",
  };
  const server = spawn(realServer, { env, stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(server, "exit");
  process.once("exit", () => server.kill());
  const storageUrl = `http://127.0.0.1:${port}`;
  await eventually("the real Storage server", () => fetch(`${storageUrl}/status`).catch(() => null), 120);
  const replica = await startReplica(stack, { settings: { "supabase.storage_url": storageUrl } });
  return { url: replica.url, storageUrl, stop: () => Promise.all([replica.stop(), server.kill("SIGKILL"), exited]) };
}

async function refused(call, statusCode, message = /./) {
  const { error } = await call;
  assert.equal(error?.statusCode, String(statusCode), error?.message ?? "it was allowed");
  assert.match(error.message, message);
}

const serviceOf = ({ stack, storageUrl }) => serviceClientOf(stack, storageUrl ?? stack.setting("storage_url")).storage;
const textOf = async (bucket, path) => (await ok(bucket.download(path))).text();
const namesIn = async (bucket, folder, options) => (await ok(bucket.list(folder, options))).map(({ name }) => name);
const refusalAt = async (url) => (await (await fetch(url)).json()).statusCode;

/** `world` is filled in before the first test. */
function behavesAsStorage(world) {
  const service = () => serviceOf(world);
  const anyone = () => clientOf(world.url).storage;
  async function user(bucket = "files") {
    const { id, db } = await newUser(world.url);
    return { id, storage: db.storage, files: db.storage.from(bucket) };
  }

  it("keeps what is uploaded, bare or in a form, with its type and metadata", async () => {
    const { id, files } = await user();
    const [path, bytes] = [`${id}/a b+c (1)&.bin`, randomBytes(2_000_000)];
    const options = { cacheControl: "60", metadata: { camera: "é" } };
    const made = await ok(files.upload(path, new Blob([bytes], { type: "image/png" }), options));
    assert.deepEqual([made.path, made.fullPath], [path, `files/${path}`]);
    assert.ok(bytes.equals(Buffer.from(await (await ok(files.download(path))).arrayBuffer())));
    const info = await ok(files.info(path));
    assert.deepEqual(
      [info.id, info.size, info.contentType, info.cacheControl, info.metadata],
      [made.id, bytes.length, "image/png", "max-age=60", { camera: "é" }],
    );
    const [row] = await world.stack.sql`
      select owner_id, metadata ->> 'size' size from storage.objects where id = ${made.id}`;
    assert.deepEqual({ ...row }, { owner_id: id, size: "2000000" });

    await ok(files.upload(`${id}/bare.txt`, "hello", { contentType: "text/csv", metadata: { n: 1 } }));
    await ok(files.upload(`${id}/empty`, new Blob([])));
    assert.deepEqual([await textOf(files, `${id}/bare.txt`), await textOf(files, `${id}/empty`)], ["hello", ""]);
    assert.deepEqual((await ok(files.info(`${id}/bare.txt`))).metadata, { n: 1 });
    assert.equal((await files.exists(`${id}/bare.txt`)).data, true);
    assert.equal((await files.exists(`${id}/absent`)).data, false);
  });

  it("replaces a file only when asked to", async () => {
    const { id, files } = await user();
    const first = await ok(files.upload(`${id}/a`, "one"));
    await refused(files.upload(`${id}/a`, "two"), 409, /already exists/);
    assert.equal(await textOf(files, `${id}/a`), "one");
    assert.equal((await ok(files.upload(`${id}/a`, "three", { upsert: true }))).id, first.id);
    assert.equal(await textOf(files, `${id}/a`), "three");
    await ok(files.update(`${id}/a`, "four"));
    assert.equal(await textOf(files, `${id}/a`), "four");
  });

  it("lists one level, with folders", async () => {
    const { id, files } = await user();
    for (const name of ["pear.txt", "Apple.txt", "docs/1.txt", "docs/deep/2.txt", "docs.txt", "p_x", "zoo/3.txt"]) {
      await ok(files.upload(`${id}/${name}`, name));
    }
    const all = ["Apple.txt", "docs.txt", "docs", "p_x", "pear.txt", "zoo"];
    assert.deepEqual(await namesIn(files, id), all);
    assert.deepEqual(await namesIn(files), [id]);
    assert.deepEqual(await namesIn(files, `${id}/docs/`), ["1.txt", "deep"]);
    assert.deepEqual(await namesIn(files, id, { limit: 2, offset: 1 }), all.slice(1, 3));
    assert.deepEqual(await namesIn(files, id, { search: "app" }), ["Apple.txt"]);
    assert.deepEqual(await namesIn(files, id, { search: "p_" }), ["p_x"]);
    const backwards = await namesIn(files, `${id}/docs`, { sortBy: { column: "name", order: "desc" } });
    assert.deepEqual(backwards, ["deep", "1.txt"]);
    const newestFirst = await namesIn(files, id, { sortBy: { column: "created_at", order: "desc" } });
    assert.deepEqual(newestFirst, ["zoo", "docs", "p_x", "docs.txt", "Apple.txt", "pear.txt"]);
    const [file, folder] = await ok(files.list(`${id}/docs`));
    assert.deepEqual([file.metadata.size, folder.id, folder.metadata], [10, null, null]);
  });

  it("moves, copies and removes", async () => {
    const { id, files, storage } = await user();
    await ok(files.upload(`${id}/a`, "text"));
    await ok(files.move(`${id}/a`, `${id}/b`));
    assert.equal((await ok(files.copy(`${id}/b`, `${id}/c`))).path, `files/${id}/c`);
    await refused(files.copy(`${id}/b`, `${id}/c`), 409);
    await refused(files.move(`${id}/b`, `${id}/c`), 409);
    await refused(files.move(`${id}/a`, `${id}/d`), 404);
    await ok(files.move(`${id}/c`, `${id}/d`, { destinationBucket: "archive" }));
    const removed = await ok(files.remove([`${id}/b`, `${id}/absent`]));
    assert.deepEqual(
      removed.map(({ name }) => name),
      [`${id}/b`],
    );
    assert.deepEqual(await namesIn(files, id), []);
    assert.equal(await textOf(storage.from("archive"), `${id}/d`), "text");
  });

  it("lets nobody past the policies", async () => {
    const [ann, bob] = [await user(), await user()];
    const path = `${ann.id}/diary`;
    await ok(ann.files.upload(path, "private"));
    for (const files of [bob.files, anyone().from("files")]) {
      await refused(files.download(path), 404);
      await refused(files.info(path), 404);
      await refused(files.upload(`${ann.id}/new`, "x"), 403, /row-level security/);
      await refused(files.upload(path, "x", { upsert: true }), 403);
      await refused(files.update(path, "x"), 403);
      await refused(files.move(path, `${bob.id}/mine`), 404);
      await refused(files.copy(path, `${bob.id}/mine`), 404);
      await refused(files.createSignedUrl(path, 60), 404);
      await refused(files.createSignedUploadUrl(`${ann.id}/new`), 403);
      assert.deepEqual([await namesIn(files, ann.id), await ok(files.remove([path]))], [[], []]);
    }
    await refused(ann.files.move(path, `${bob.id}/gift`), 403);
    await refused(ann.files.copy(path, `${bob.id}/gift`), 403);
    assert.equal(await textOf(service().from("files"), path), "private");
    assert.deepEqual(await namesIn(ann.files, ann.id), ["diary"]);
  });

  it("asks only the insert policy of a plain upload, and tells policies the operation", async () => {
    const [dropbox, name] = [anyone().from("dropbox"), randomUUID()];
    await ok(dropbox.upload(name, "tip"));
    await refused(dropbox.download(name), 404);
    await refused(dropbox.upload(randomUUID(), "tip", { upsert: true }), 403);

    await ok(service().from("unlisted").upload(name, "found"));
    assert.equal(await textOf(anyone().from("unlisted"), name), "found");
    assert.deepEqual(await namesIn(anyone().from("unlisted")), []);
  });

  it("serves a public bucket to anyone, in ranges, and never as a page", async () => {
    const { id, files, storage } = await user("avatars");
    await ok(files.upload(`${id}/me.png`, "0123456789", { contentType: "image/png" }));
    const url = (name, options) => files.getPublicUrl(`${id}/${name}`, options).data.publicUrl;
    const whole = await fetch(url("me.png", { download: "me.png" }));
    assert.deepEqual([await whole.text(), whole.headers.get("content-type")], ["0123456789", "image/png"]);
    assert.match(whole.headers.get("content-disposition"), /^attachment; filename=me.png/);
    const part = await fetch(url("me.png"), { headers: { range: "bytes=2-4" } });
    assert.deepEqual([part.status, await part.text()], [206, "234"]);

    await ok(files.upload(`${id}/page.html`, "<script>1</script>", { contentType: "text/html" }));
    assert.match((await fetch(url("page.html"))).headers.get("content-type"), /^text\/plain/);

    await ok(storage.from("files").upload(`${id}/a`, "private"));
    const { publicUrl } = storage.from("files").getPublicUrl(`${id}/a`).data;
    assert.equal(await refusalAt(publicUrl), "404");
  });

  it("signs a download of one file, for a time", async () => {
    const { id, files } = await user();
    for (const name of ["a b", "other"]) await ok(files.upload(`${id}/${name}`, name));
    const { signedUrl } = await ok(files.createSignedUrl(`${id}/a b`, 60));
    assert.equal(await (await fetch(signedUrl)).text(), "a b");
    assert.equal(await refusalAt(signedUrl.replace("a%20b", "other")), "400");
    assert.equal(await refusalAt(signedUrl.slice(0, -4)), "400");
    const token = new URL(signedUrl).searchParams.get("token");
    await refused(anyone().from("files").uploadToSignedUrl(`${id}/a b`, token, "x"), 400);

    const [found, absent] = await ok(files.createSignedUrls([`${id}/other`, `${id}/absent`], 5));
    assert.deepEqual([await (await fetch(found.signedUrl)).text(), absent.signedUrl], ["other", null]);
    await eventually("the URL to expire", async () => (await fetch(found.signedUrl)).status === 400);
  });

  it("signs an upload of one file, which then belongs to the signer", async () => {
    const [{ id, files }, stranger] = [await user(), anyone().from("files")];
    const { token, path } = await ok(files.createSignedUploadUrl(`${id}/a`));
    await refused(stranger.uploadToSignedUrl(`${id}/b`, token, "x"), 400);
    await ok(stranger.uploadToSignedUrl(path, token, new Blob(["one"])));
    await refused(stranger.uploadToSignedUrl(path, token, "two", { upsert: true }), 409);
    assert.equal(await refusalAt(`${world.url}/storage/v1/object/sign/files/${path}?token=${token}`), "400");
    const again = await ok(files.createSignedUploadUrl(path, { upsert: true }));
    await ok(stranger.uploadToSignedUrl(path, again.token, "three"));
    assert.equal(await textOf(files, path), "three");
    assert.equal((await world.stack.sql`select owner_id from storage.objects where name = ${path}`)[0].owner_id, id);
  });

  it("holds files to the limits of the bucket and the project", async () => {
    const { id, files, storage } = await user("avatars");
    const image = (size) => new Blob([Buffer.alloc(size)], { type: "image/webp" });
    await ok(files.upload(`${id}/fits`, image(1024)));
    await refused(files.upload(`${id}/big`, image(1025)), 413);
    await refused(files.upload(`${id}/text`, "x", { contentType: "text/plain" }), 415, /text\/plain/);
    await refused(storage.from("files").upload(`${id}/huge`, image(MOST_BYTES + 1)), 413);
    await refused(files.upload(`${id}/naïve`, image(1)), 400, /Invalid key/);
    await refused(storage.from("absent").upload(`${id}/a`, "x"), 404, /Bucket not found/);
    assert.deepEqual(await namesIn(files, id), ["fits"]);
  });

  it("manages buckets, for those whom the policies allow", async () => {
    const [{ storage }, name] = [await user(), randomUUID()];
    await refused(storage.createBucket(name), 403);
    await ok(service().createBucket(name, { fileSizeLimit: "2KB", allowedMimeTypes: ["text/*"] }));
    await refused(service().createBucket(name), 409);
    const made = await ok(service().getBucket(name));
    assert.deepEqual([made.public, made.file_size_limit, made.allowed_mime_types], [false, 2000, ["text/*"]]);
    assert.deepEqual(await ok(storage.listBuckets()), []);
    await refused(storage.updateBucket(name, { public: true }), 404);
    await refused(storage.deleteBucket(name), 404);
    await ok(service().updateBucket(name, { public: true }));
    assert.equal((await ok(service().listBuckets())).find(({ id }) => id === name).public, true);

    await ok(service().from(name).upload("a/b", "x"));
    await refused(storage.emptyBucket(name), 403);
    await refused(service().deleteBucket(name), 409, /not empty/);
    await ok(service().emptyBucket(name));
    await eventually("the bucket to go", async () => !(await service().deleteBucket(name)).error, 10);
    await refused(service().getBucket(name), 404);
  });
}

describe("Storage: that of `postern dev`", () => {
  const world = {};
  before(async () => {
    world.stack = await startProject(PROJECT);
    world.url = world.stack.url;
  });
  after(() => world.stack.stop());
  const kept = () => fs.readdirSync(join(world.stack.folder, ".postern/storage"));
  const service = () => serviceOf(world);

  behavesAsStorage(world);

  it("has granted nothing", async () => {
    const [{ granted }] = await world.stack.sql`select has_table_privilege('anon', 'secrets', 'select') granted`;
    assert.equal(granted, false);
  });

  it("keeps one file for each object, under a name that no user chose", async () => {
    const [files, before] = [service().from("files"), kept().length];
    await ok(files.upload("a", "one"));
    await ok(files.upload("a", "two", { upsert: true }));
    await ok(files.copy("a", "../../outside"));
    assert.equal(kept().length, before + 2);
    assert.ok(kept().every((name) => /^[0-9a-f]{64}$/.test(name)));
    await world.stack.sql`
      insert into storage.objects (bucket_id, name, version) values ('files', 'b', '../state.json')`;
    await refused(files.download("b"), 404);
    await ok(files.remove(["a", "b", "../../outside"]));
    assert.equal(kept().length, before);
  });

  it("refuses a forged token and a malformed request, and names what it lacks", async () => {
    const direct = world.stack.setting("storage_url");
    const forged = `${world.stack.setting("secret_key").slice(0, -6)}AAAAAA`;
    const reply = await fetch(`${direct}/bucket`, { headers: { authorization: `Bearer ${forged}` } });
    assert.equal((await reply.json()).statusCode, "403");
    for (const body of ["{", "null", `{"prefix": 1}`, `{"prefix": "\\u0000"}`, `{"prefix": "", "limit": -1}`]) {
      assert.equal((await fetch(`${direct}/object/list/files`, { method: "POST", body })).status, 400, body);
    }
    await refused(service().from("art").download("logos/mark.svg", { transform: { width: 9 } }), 501, /--attach/);
    await refused(service().from("files").upload("huge", Buffer.alloc(10 * MOST_BYTES)), 413);
  });

  it("starts a bucket with the files of its objects_path, and keeps files over a restart", async () => {
    const mark = await ok(service().from("art").download("logos/mark.svg"));
    assert.deepEqual([mark.type, await mark.text()], ["image/svg+xml", "<svg/>"]);
    await ok(service().from("art").update("logos/mark.svg", "changed"));
    await world.stack.halt();
    const config = `${PROJECT["supabase/config.toml"]}\n[storage.buckets.lost]\nobjects_path = "./absent"`;
    world.stack = await startProject({ "supabase/config.toml": config }, { folder: world.stack.folder });
    world.url = world.stack.url;
    assert.equal(await textOf(service().from("art"), "logos/mark.svg"), "changed");
    await says(world.stack, "warning: [storage.buckets.lost]");
  });
});

describe("Storage: Supabase's own server", { skip: !realServer && "needs POSTERN_TEST_STORAGE_SERVER" }, () => {
  const world = {};
  before(async () => {
    world.stack = await startProject(PROJECT);
    Object.assign(world, await startRealStorage(world.stack));
  });
  after(async () => {
    await world.stop?.();
    await world.stack.stop();
  });

  behavesAsStorage(world);
});
