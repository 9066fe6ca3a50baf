import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { decodeJwt, SignJWT } from "jose";
import { freePort, inParallel, Program, SERVER_CORE } from "../lib/processes.js";
import { cookieOf } from "../lib/stack.js";

/**
 * Starts oauth2-proxy and signs each user in through a small OIDC provider. Its cookie sessions,
 * which need no signature check per request, are its fastest way to pass on an access token.
 *
 * @param {string} upstream
 * @param {string[]} tokens
 * @param {import("jose").JWK} signingKey
 * @param {object} jwks
 */
export async function oauth2Proxy(upstream, tokens, signingKey, jwks) {
  const [port, issuer] = [await freePort(), `http://127.0.0.1:${await freePort()}`];
  const provider = createServer(async (request, response) => {
    response.setHeader("content-type", "application/json");
    if (request.url === "/jwks") return void response.end(JSON.stringify(jwks));
    if (request.url !== "/token") {
      const endpoints = { authorization_endpoint: `${issuer}/authorize`, token_endpoint: `${issuer}/token`, jwks_uri: `${issuer}/jwks` };
      return void response.end(JSON.stringify({ issuer, ...endpoints, id_token_signing_alg_values_supported: ["ES256"] }));
    }
    const token = tokens[Number(new URLSearchParams(await text(request)).get("code"))] ?? "";
    const { sub, email, exp } = decodeJwt(token);
    const idToken = new SignJWT({ sub, email, exp, iss: issuer, aud: "bench" }).setProtectedHeader({ alg: "ES256", kid: signingKey.kid });
    response.end(JSON.stringify({ access_token: token, token_type: "bearer", expires_in: 3600, id_token: await idToken.sign(signingKey) }));
  });
  await once(provider.listen(Number(new URL(issuer).port), "127.0.0.1"), "listening");

  const url = `http://127.0.0.1:${port}`;
  const flags = {
    "http-address": `127.0.0.1:${port}`,
    upstream,
    provider: "oidc",
    "oidc-issuer-url": issuer,
    "client-id": "bench",
    "client-secret": "bench",
    "redirect-url": `${url}/oauth2/callback`,
    "email-domain": "*",
    "cookie-secret": randomBytes(16).toString("hex"),
    "cookie-secure": false,
    "pass-access-token": true,
    "pass-basic-auth": false,
    "request-logging": false,
    "auth-logging": false,
  };
  const command = ["oauth2-proxy", ...Object.entries(flags).map(([name, value]) => `--${name}=${value}`)];
  const program = await new Program(command, { core: SERVER_CORE }).answering(`${url}/ping`);

  const cookies = await inParallel(tokens.length, 4, async (index) => {
    const start = await fetch(`${url}/oauth2/start`, { redirect: "manual" });
    const state = encodeURIComponent(new URL(start.headers.get("location") ?? "").searchParams.get("state") ?? "");
    const done = await fetch(`${url}/oauth2/callback?code=${index}&state=${state}`, { redirect: "manual", headers: { cookie: cookieOf(start) } });
    return cookieOf(done).split("; ").filter((cookie) => !cookie.includes("_csrf")).join("; ");
  });
  provider.close();
  return { url, program, cookies };
}
