import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, LOAD_CORE, Program, scratch } from "../lib/processes.js";

export const SMALL_REPLY = '{"orders":[]}';

/**
 * One process, with no access log and connections kept alive.
 *
 * @param {number} core
 * @param {string} location The directives for every path.
 * @param {string} [beside] More of the `http` block.
 * @param {number} [connections] To clients and upstreams together.
 */
export async function nginx(core, location, beside = "", connections = 512) {
  const port = await freePort();
  const [file, url] = [join(scratch, `nginx-${port}.conf`), `http://127.0.0.1:${port}`];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path temp;`).join(" ");
  writeFileSync(
    file,
    `daemon off; master_process off; pid ${port}.pid; error_log stderr; events { worker_connections ${connections}; }
     http { access_log off; keepalive_requests 100000000; ${temporary} ${beside}
            server { listen 127.0.0.1:${port}; location / { ${location} } } }`,
  );
  return { url, program: await new Program(["nginx", "-p", scratch, "-c", file, "-e", "stderr"], { core }).answering(url) };
}

export const smallUpstream = () => nginx(LOAD_CORE, `default_type application/json; return 200 '${SMALL_REPLY}';`);

/**
 * @param {number} core
 * @param {string} upstream
 */
export const nginxProxy = (core, upstream) =>
  nginx(
    core,
    'proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection "";',
    `upstream app { server ${new URL(upstream).host}; keepalive 64; keepalive_requests 100000000; }`,
  );

/**
 * Passes WebSockets through as bytes.
 *
 * @param {number} core
 * @param {string} upstream
 * @param {number} sockets
 */
export const nginxTunnel = (core, upstream, sockets) =>
  nginx(
    core,
    `proxy_pass ${upstream}; proxy_http_version 1.1; proxy_read_timeout 1h;
     proxy_set_header Upgrade websocket; proxy_set_header Connection upgrade;`,
    "",
    // It starts closing connections when only a sixteenth are free.
    Math.ceil(2.2 * sockets),
  );

/**
 * Auth and PostgREST under one URL, as Supabase's own gateway has them.
 *
 * @param {{authUrl: string, restUrl: string}} stack
 */
export function supabaseGateway({ authUrl, restUrl }) {
  const [auth, rest] = [new URL(authUrl), new URL(restUrl)];
  return nginx(
    LOAD_CORE,
    `proxy_http_version 1.1; proxy_set_header Connection "";
     location /auth/v1/ { proxy_pass http://auth${auth.pathname.replace(/\/?$/, "/")}; }
     location /rest/v1/ { proxy_pass http://rest/; }`,
    `upstream auth { server ${auth.host}; keepalive 8; } upstream rest { server ${rest.host}; keepalive 8; }`,
  );
}
