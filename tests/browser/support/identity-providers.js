// Stand-ins, on loopback, for a company's SAML provider and for an issuer of ID tokens.

import { execFileSync } from "node:child_process";
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { inflateRawSync } from "node:zlib";
import { SignJWT } from "jose";
import samlify from "samlify";
import { listen } from "./servers.js";

/** Node cannot make a certificate. */
function selfSigned(folder) {
  const [key, certificate] = [join(folder, "saml.key"), join(folder, "saml.crt")];
  const args = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"];
  execFileSync("openssl", [...args, "-keyout", key, "-out", certificate], { stdio: "pipe" });
  return { privateKey: readFileSync(key, "utf8"), signingCert: readFileSync(certificate, "utf8") };
}

/** Vouches for whichever address is typed into its form. `authMetadata` describes the Auth server that asks. */
export async function startSamlProvider(folder, authMetadata) {
  const auth = samlify.ServiceProvider({ metadata: authMetadata });
  const keys = selfSigned(folder);
  const { port, stop } = await listen(async (request, response) => {
    response.setHeader("content-type", "text/html");
    if (request.method === "GET") {
      return response.end(`<form method="post"><label>E-mail<input name="email"></label><button>Continue</button>`);
    }
    const query = new URL(request.url, url).searchParams;
    const email = new URLSearchParams(await text(request)).get("email");
    const id = / ID="([^"]+)"/.exec(inflateRawSync(Buffer.from(query.get("SAMLRequest"), "base64")))[1];
    const answer = await provider.createLoginResponse(auth, { extract: { request: { id } } }, "post", { email });
    response.end(`<form method="post" action="${answer.entityEndpoint}">
      <input type="hidden" name="SAMLResponse" value="${answer.context}">
      <input type="hidden" name="RelayState" value="${query.get("RelayState")}">
    </form><script>document.forms[0].submit()</script>`);
  });
  const url = `http://127.0.0.1:${port}`;
  const at = (path) => [{ Binding: samlify.Constants.namespace.binding.redirect, Location: url + path }];
  const provider = samlify.IdentityProvider({
    ...keys,
    entityID: url,
    nameIDFormat: [samlify.Constants.namespace.format.emailAddress],
    singleSignOnService: at("/sign-in"),
    singleLogoutService: at("/sign-out"),
  });
  return { metadata: provider.getMetadata(), stop };
}

/** Serves discovery and keys, which is all that Auth asks of an issuer. The test signs the tokens. */
export async function startIssuer() {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const { port, stop } = await listen((request, response) => {
    const keys = [{ ...publicKey.export({ format: "jwk" }), kid: "test", alg: "RS256" }];
    const body = request.url === "/keys" ? { keys } : { issuer: url, jwks_uri: `${url}/keys` };
    response.setHeader("content-type", "application/json").end(JSON.stringify(body));
  });
  const [url, clientId] = [`http://127.0.0.1:${port}`, "postern-test"];
  const sign = (email, nonce) =>
    new SignJWT({ iss: url, aud: clientId, sub: email, jti: randomUUID(), email, email_verified: true, nonce })
      .setProtectedHeader({ alg: "RS256", kid: "test" })
      .setIssuedAt()
      .setExpirationTime("10m")
      .sign(privateKey);
  return { url, clientId, sign, stop };
}
