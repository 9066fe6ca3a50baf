// What `postern dev` makes of config.toml, its spare data API, and what it says in the terminal.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, before, describe, it } from "node:test";
import { decodeJwt } from "jose";
import WebSocket from "ws";
import { clientOf, cookiesOf, newUser, ok, PASSWORD, postJson, says } from "./support/local.js";
import { serviceClientOf, startProject, write } from "./support/local.js";
import { eventually, isRealAuth, listen, startReplica } from "./support/servers.js";

const MIGRATION = "supabase/migrations/29990101000000_own.sql";
const CONFIG = "supabase/config.toml";
const NO_CONFIRMATION = "[auth.email]\nenable_confirmations = false\n";

const ignoredBy = (stack) => /ignores these in supabase\/config.toml: (.*)/.exec(stack.output())?.[1].split(", ") ?? [];
const signUpAtAuth = (stack, password, email = `${randomUUID()}@example.com`) =>
  postJson(`${stack.setting("auth_url")}/signup`, { email, password });

async function lifeOfNewToken(stack) {
  const { exp, iat } = decodeJwt((await (await signUpAtAuth(stack, `${PASSWORD}!`)).json()).access_token);
  return exp - iat;
}

const TABLES = `
  create schema helpers;
  grant usage on schema helpers to anon, authenticated;
  create function helpers.answer() returns int language sql as 'select 42';
  create function public.ask() returns int language plpgsql as 'begin return answer(); end';
  create view public.numbers as select generate_series(1, 10) n;
  grant select on public.numbers to anon;`;
const API = `[api]\nmax_rows = 3\nextra_search_path = ["helpers"]\n`;

function honoursApiSettings(world) {
  it("honours max_rows and extra_search_path", async () => {
    const db = clientOf(world.stack.url);
    assert.equal((await ok(db.from("numbers").select())).length, 3);
    assert.equal(await ok(db.rpc("ask")), 42);
  });
}

describe("dev: config.toml", () => {
  const migration = `${TABLES}
    create table public.ungranted (id int);
    create table public.banned (email text);
    grant select on public.banned to supabase_auth_admin;
    create function public.my_claims() returns jsonb language sql as 'select auth.jwt()';
    create function public.add_plan(event jsonb) returns jsonb language sql as $$
      select case when event #>> '{claims,email}' in (select email from public.banned)
        then '{"error": {"http_code": 403, "message": "Not you"}}'
        else jsonb_set(event, '{claims,app_metadata,plan}', to_jsonb('gold ' || (select count(*) from auth.users
          where id = (event ->> 'user_id')::uuid))) end
    $$;`;
  const config = `${API}auto_expose_new_tables = false
    ${NO_CONFIRMATION}otp_length = "env(OTP_LENGTH)"
    [auth]
    jwt_expiry = 1234
    minimum_password_length = 12
    password_requirements = "lower_upper_letters_digits_symbols"
    enable_anonymous_sign_ins = true
    captcha = { enabled = true, provider = "turnstile", secret = "never-printed" }
    external.google.enabled = true
    external.apple = { enabled = true, client_id = "x" }
    external.azure = { enabled = false, client_id = "x" }
    hook.custom_access_token = { enabled = true, uri = "pg-functions://postgres/public/add_plan" }
    hook.send_email = { enabled = true, uri = "http://127.0.0.1:9/mail" }
    [functions.hello]
    verify_jwt = false`;
  const world = {};
  before(async () => (world.stack = await startProject({ [MIGRATION]: migration, [CONFIG]: config })));
  after(() => world.stack.stop());

  honoursApiSettings(world);

  it("names what it ignores, and no value", () => {
    const byServer = isRealAuth ? "external.google" : "enable_anonymous_sign_ins";
    const ofAuth = ["captcha", "email.otp_length", "external.apple", "hook.send_email", byServer];
    assert.deepEqual(ignoredBy(world.stack).sort(), [...ofAuth.map((name) => `auth.${name}`).sort(), "functions"]);
    assert.doesNotMatch(world.stack.output(), /never-printed/);
  });

  it("grants no new table when auto_expose_new_tables is off", async () => {
    assert.equal((await clientOf(world.stack.url).from("ungranted").select()).error?.code, "42501");
  });

  it("gives Auth the rules for passwords and the life of tokens", async () => {
    for (const weak of ["Short-1!", "NoSymbolInThis1"]) {
      assert.equal((await signUpAtAuth(world.stack, weak)).status, 422, weak);
    }
    assert.equal(await lifeOfNewToken(world.stack), 1234);
  });

  it("calls the access token hook, for sessions and for API tokens", async () => {
    const { url, sql } = world.stack;
    const [email, password] = [`${randomUUID()}@example.com`, `${PASSWORD}!`];
    await signUpAtAuth(world.stack, password, email);
    const login = await postJson(`${url}/api/auth/login`, { email, password });
    assert.equal(login.status, 200, await login.text());
    const cookie = cookiesOf(login);
    const planOf = async (db) => (await ok(db.rpc("my_claims"))).app_metadata.plan;
    assert.equal(await planOf(clientOf(url, { cookie })), "gold 1");

    const headers = { cookie, "content-type": "application/json", "sec-fetch-site": "same-origin" };
    const body = JSON.stringify({ name: "script", scope: "write", password });
    const made = await (await fetch(`${url}/api/user/tokens`, { method: "POST", headers, body })).text();
    const token = /pst_[\w-]{40,}/.exec(made)?.[0] ?? assert.fail(made);
    assert.equal(await planOf(clientOf(url, { Authorization: `Bearer ${token}` })), "gold 1");

    await sql`insert into banned values (${email})`;
    const refusal = await postJson(`${url}/api/auth/login`, { email, password });
    assert.equal(refusal.status, 403);
    assert.match(await refusal.text(), /Not you/);
  });

  it("follows a changed file at the next start, except where a flag says otherwise", async () => {
    await world.stack.halt();
    const files = { [CONFIG]: `${NO_CONFIRMATION}[auth]\njwt_expiry = 1234` };
    world.stack = await startProject(files, { folder: world.stack.folder, args: ["--token-ttl", "777"] });
    assert.equal(await lifeOfNewToken(world.stack), 777);
    await world.stack.sql`create table later (id int)`;
    const [granted] = await world.stack.sql`
      select has_table_privilege('anon', 'later', 'select') later,
        has_table_privilege('anon', 'ungranted', 'select') old`;
    assert.deepEqual({ ...granted }, { later: true, old: false });

    await world.stack.halt();
    world.stack = await startProject({ [CONFIG]: "auth.enable_signup = false" }, { folder: world.stack.folder });
    assert.equal((await (await signUpAtAuth(world.stack, PASSWORD)).json()).error_code, "signup_disabled");
  });
});

describe("dev: lite's data API, in place of PostgREST", () => {
  const migration = `${TABLES}
    create table public.notes (
      id int primary key, user_id uuid default auth.uid(), price numeric default 1.50,
      due timestamptz default '2030-01-02 03:04:05Z');
    alter table public.notes enable row level security;
    create policy own on public.notes using (user_id = auth.uid());
    create table public.remarks (note_id int references public.notes, body text);
    create table public.revoked as select 1 id;
    revoke all on public.revoked from anon, authenticated;`;
  const world = {};
  before(async () => {
    const files = { [MIGRATION]: migration, [CONFIG]: API + NO_CONFIRMATION };
    world.stack = await startProject(files, { variables: { POSTERN_DATA_API: "lite" } });
  });
  after(() => world.stack.stop());

  honoursApiSettings(world);

  it("says so, and what differs", () => assert.match(world.stack.output(), /the data API is lite's.*guard/));

  it("holds to RLS, and writes values as PostgREST does", async () => {
    const [ann, bob] = [await newUser(world.stack.url), await newUser(world.stack.url)];
    await ok(ann.db.from("notes").insert({ id: 1 }));
    await ok(ann.db.from("remarks").insert({ note_id: 1, body: "hello" }));
    assert.deepEqual(await ok(ann.db.from("notes").select("*, remarks(body)")), [
      { id: 1, user_id: ann.id, price: 1.5, due: "2030-01-02T03:04:05+00:00", remarks: [{ body: "hello" }] },
    ]);
    for (const db of [bob.db, clientOf(world.stack.url)]) {
      assert.deepEqual(await ok(db.from("notes").select()), []);
      assert.equal((await db.from("notes").insert({ id: 2, user_id: ann.id })).error?.code, "42501");
    }
    const service = serviceClientOf(world.stack, world.stack.setting("rest_url"));
    assert.equal((await ok(service.from("notes").select())).length, 1);
  });

  it("serves Postern's own preferences", async () => {
    const { cookie } = await newUser(world.stack.url);
    const reply = await fetch(`${world.stack.url}/api/user/preferences`, { headers: { cookie } });
    assert.equal(reply.status, 200, await reply.text());
  });

  it("leaves a revoked table revoked, and other schemas and routes out of reach", async () => {
    const { db } = await newUser(world.stack.url);
    assert.equal((await db.from("revoked").select()).error?.code, "42501");
    const [{ granted }] = await world.stack.sql`select has_table_privilege('anon', 'revoked', 'select') granted`;
    assert.equal(granted, false);
    assert.equal((await db.schema("auth").from("users").select()).error?.code, "PGRST106");
    const direct = world.stack.setting("rest_url");
    assert.equal((await fetch(`${direct}/_system/config`)).status, 404);
    const forged = `Bearer ${world.stack.setting("secret_key").slice(0, -6)}AAAAAA`;
    assert.equal((await fetch(`${direct}/notes`, { headers: { authorization: forged } })).status, 401);
  });

  it("sees a table that a later migration adds", async () => {
    const later = () => clientOf(world.stack.url).from("later").select();
    assert.equal((await later()).status, 404);
    write(world.stack.folder, { "supabase/migrations/29990102000000_later.sql": "create table later as select 7 n" });
    await world.stack.run("migrate");
    assert.deepEqual(await eventually("the table", async () => (await later()).data, 10), [{ n: 7 }]);
  });
});

describe("dev: a stock project with routes of its own", () => {
  // The values that `supabase init` writes.
  const config = `
    project_id = "stock"
    realtime.enabled = true
    studio = { enabled = true, port = 54323, openai_api_key = "env(OPENAI_API_KEY)" }
    local_smtp = { enabled = true, port = 54324 }
    edge_runtime = { enabled = true, policy = "per_worker" }
    analytics = { enabled = true, backend = "postgres" }
    experimental = { s3_host = "env(S3_HOST)", pgdelta.enabled = true }
    [api]
    enabled = true
    port = 54321
    schemas = ["public", "graphql_public"]
    extra_search_path = ["public", "extensions"]
    max_rows = 1000
    tls.enabled = false
    [db]
    port = 54322
    shadow_port = 54320
    health_timeout = "2m"
    major_version = 17
    orioledb_version = ""
    pooler = { enabled = false, port = 54329 }
    migrations = { enabled = true, schema_paths = [] }
    seed = { enabled = true, sql_paths = ["./seed.sql"] }
    network_restrictions = { enabled = false, allowed_cidrs = ["0.0.0.0/0"] }
    [storage]
    enabled = true
    file_size_limit = "50MiB"
    s3_protocol.enabled = true
    analytics = { enabled = false, max_tables = 10 }
    vector = { enabled = true, max_buckets = 10 }
    [auth]
    enabled = true
    site_url = "http://127.0.0.1:3000"
    additional_redirect_urls = ["https://127.0.0.1:3000"]
    jwt_expiry = 3600
    enable_refresh_token_rotation = true
    refresh_token_reuse_interval = 10
    enable_signup = true
    enable_anonymous_sign_ins = false
    enable_manual_linking = false
    minimum_password_length = 6
    password_requirements = ""
    rate_limit = { email_sent = 2, sms_sent = 30 }
    sms = { enable_signup = false, max_frequency = "5s", twilio = { enabled = false, auth_token = "env(TOKEN)" } }
    mfa.max_enrolled_factors = 10
    mfa.totp = { enroll_enabled = false, verify_enabled = false }
    mfa.phone = { enroll_enabled = false, verify_enabled = false, otp_length = 6 }
    external.apple = { enabled = false, secret = "env(SECRET)" }
    web3.solana.enabled = false
    third_party.firebase.enabled = false
    oauth_server = { enabled = false, authorization_url_path = "/oauth/consent" }
    [auth.email]
    enable_signup = true
    double_confirm_changes = true
    enable_confirmations = false
    secure_password_change = false
    max_frequency = "1s"
    otp_length = 6
    otp_expiry = 3600
    [auth.email.template.recovery]
    subject = "Reset \\u001b[2J\\nwarning: fake"`;
  let stack, upstream;
  before(async () => {
    upstream = await listen((request, response) => response.end(`own ${request.url}`));
    const route = (path) => `[[routes]]\npath = "${path}"\nupstream = "http://127.0.0.1:${upstream.port}"\n`;
    const routes = ["/storage/v1", "/functions/v1/own"].map((path) => `${route(path)}require = "none"\n`);
    stack = await startProject({ [CONFIG]: config, "postern.toml": routes.join("") });
  });
  after(() => Promise.all([stack.stop(), upstream.stop()]));

  it("starts with no warning and no demo user", () => assert.doesNotMatch(stack.output(), /warning:|demo/));

  it("leaves Storage and a function to those routes", async () => {
    assert.equal(stack.setting("storage_url"), "");
    for (const path of ["/storage/v1/bucket", "/functions/v1/own"]) {
      assert.equal(await (await fetch(stack.url + path)).text(), `own ${path}`);
    }
  });

  it("refuses Realtime and other functions by name, in the reply and in the terminal", async (t) => {
    const { error } = await clientOf(stack.url).functions.invoke("hello");
    assert.equal(error.context.status, 501);
    assert.match(await error.context.text(), /Edge Functions.*postern dev --attach/);
    const socket = new WebSocket(`${stack.url.replace("http", "ws")}/realtime/v1/websocket`);
    assert.match((await new Promise((done) => socket.on("error", done))).message, /501/);
    await says(stack, "is not running Realtime");

    const served = await startReplica(stack, {});
    t.after(served.stop);
    assert.match(await (await fetch(`${served.url}/functions/v1/hello`)).text(), /needs supabase.functions_url/);
  });

  it("announces a mail with its link, and keeps its text inert", async () => {
    const { email } = await newUser(stack.url);
    await postJson(`${stack.url}/api/auth/forgot-password`, { email });
    const announced = new RegExp(`^Mail to ${email}: Reset .*fake\n  (http\\S+)\n`, "m");
    const [, link] = await eventually("the announcement", () => announced.exec(stack.output()), 10);
    assert.match(link, /\/auth\/.*\?token_hash=\w+&type=recovery$/);
    assert.ok(link.startsWith(stack.url) && !stack.output().includes("\u001b[2J"));
  });
});
