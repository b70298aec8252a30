import { once } from "node:events";
import { chmodSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { inspect } from "node:util";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { parse, stringify } from "yaml";
import { afterTest } from "../../../test/support/after-test.ts";
import { aKeyPair } from "../../../test/support/certificates.ts";
import { scratchFiles } from "../../../test/support/scratch-files.ts";
import { Credentials } from "./credentials.ts";
import { kubeconfigSource, loadKubeconfig, parseUntrustedKubeconfig } from "./kubeconfig.ts";

const pair = await aKeyPair("localhost");
const SECRET = "hunter2";
const HOUR_MS = 3_600_000;
const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const bearerOf = async (credentials) => (await credentials.get()).headers.authorization.replace("Bearer ", "");

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date", "performance"] }));
afterEach(() => void vi.useRealTimers());

/** An issuer on loopback, each of whose refresh tokens works once. */
async function anIssuer({ secretIn = "header", answer } = {}) {
  const issuer = {
    url: "",
    requests: 0,
    issued: [],
    refreshToken: () => `${SECRET}-refresh-${issuer.issued.length}`,
    idToken(validForMs) {
      const times = { iat: Math.floor(Date.now() / 1000), exp: Math.floor((Date.now() + validForMs) / 1000) };
      return `${encode({ alg: "RS256" })}.${encode({ iss: issuer.url, aud: "kube", sub: "zoe", ...times })}.${SECRET}`;
    },
  };
  function grant(form, authorization) {
    const isClient = {
      header: authorization === `Basic ${btoa(`kube:${SECRET}`)}`,
      body: form.get("client_secret") === SECRET,
      nowhere: form.get("client_id") === "kube",
    }[secretIn];
    if (!isClient) return [401, { error: "invalid_client", error_description: String(form) }];
    if (form.get("refresh_token") !== issuer.refreshToken())
      return [400, { error: "invalid_grant", error_description: String(form) }];
    issuer.issued.push(issuer.idToken(HOUR_MS));
    const tokens = { id_token: issuer.issued.at(-1), refresh_token: issuer.refreshToken() };
    return [200, { access_token: SECRET, token_type: "Bearer", ...tokens }];
  }
  async function respond(request, response) {
    issuer.requests++;
    const [code, body] =
      request.url === "/.well-known/openid-configuration"
        ? [200, { issuer: issuer.url, token_endpoint: `${issuer.url}/token` }]
        : (answer ?? grant(new URLSearchParams(await text(request)), request.headers.authorization));
    response.writeHead(code, { "content-type": "application/json" });
    response.end(typeof body === "string" ? body : JSON.stringify(body));
  }
  const server = createServer(pair, (request, response) => void respond(request, response));
  await once(server.listen(0, "localhost"), "listening");
  afterTest(() => server.close().closeAllConnections());
  issuer.url = `https://localhost:${server.address().port}`;
  return issuer;
}

/** Its ID token has expired. */
function aKubeconfig(issuer, fields = {}) {
  const config = {
    "idp-issuer-url": issuer.url,
    "idp-certificate-authority-data": btoa(pair.cert),
    "client-id": "kube",
    "client-secret": SECRET,
    "id-token": issuer.idToken(-HOUR_MS),
    "refresh-token": issuer.refreshToken(),
    ...fields,
  };
  return {
    "current-context": "main",
    contexts: [{ name: "main", context: { cluster: "main", user: "main" } }],
    clusters: [{ name: "main", cluster: { server: "https://127.0.0.1:6443" } }],
    users: [{ name: "main", user: { "auth-provider": { name: "oidc", config } } }],
  };
}
const saved = (content) => scratchFiles({ config: content, "ca.pem": pair.cert })("config");
const credentialsFor = (kubeconfig) => new Credentials(kubeconfigSource(saved(stringify(kubeconfig))));

test.for([
  { name: "the secret in a header" },
  { name: "the secret in the body", secretIn: "body" },
  { name: "no secret", secretIn: "nowhere", fields: { "client-secret": null } },
  { name: "no ID token yet", fields: { "id-token": null } },
  { name: "a CA file", fields: { "idp-certificate-authority-data": null, "idp-certificate-authority": "ca.pem" } },
])("a token is refreshed with $name", async ({ secretIn, fields }) => {
  const issuer = await anIssuer({ secretIn });
  expect([await bearerOf(credentialsFor(aKubeconfig(issuer, fields)))]).toEqual(issuer.issued);
});

test("a token is used until just before it expires, and so is each that follows", async () => {
  const issuer = await anIssuer();
  const first = issuer.idToken(HOUR_MS);
  const credentials = credentialsFor(aKubeconfig(issuer, { "id-token": first }));
  for (const refreshes of [0, 1, 2]) {
    vi.advanceTimersByTime(HOUR_MS - 20_000);
    expect(await bearerOf(credentials)).toBe([first, ...issuer.issued][refreshes]);
    expect(issuer.issued).toHaveLength(refreshes);
    vi.advanceTimersByTime(15_000);
    expect(await bearerOf(credentials)).toBe(issuer.issued[refreshes]);
  }
});

test.for([
  { name: "YAML", write: (value) => `# Mine.\n${stringify(value)}`, read: parse, start: "# Mine.\n" },
  { name: "JSON", write: JSON.stringify, read: JSON.parse, start: "{" },
])("the new tokens are saved in a kubeconfig in $name", async ({ write, read, start }) => {
  const issuer = await anIssuer();
  const path = saved(write(aKubeconfig(issuer)));
  chmodSync(path, 0o640);
  const idToken = await bearerOf(new Credentials(kubeconfigSource(path)));
  const content = readFileSync(path, "utf8");
  expect(read(content)).toEqual(aKubeconfig(issuer, { "id-token": idToken }));
  expect(content.slice(0, start.length)).toBe(start);
  expect(statSync(path).mode & 0o777).toBe(0o640);
});

test("tokens that another program has refreshed meanwhile are used, and not refreshed again", async () => {
  const issuer = await anIssuer();
  const path = saved(stringify(aKubeconfig(issuer)));
  const config = loadKubeconfig(path);
  issuer.issued.push(issuer.idToken(HOUR_MS));
  writeFileSync(path, stringify(aKubeconfig(issuer, { "id-token": issuer.issued[0] })));
  expect([await bearerOf(new Credentials(() => config)), issuer.requests]).toEqual([issuer.issued[0], 0]);
});

test("clients share the new tokens, even where they cannot be saved", async () => {
  const issuer = await anIssuer();
  const path = saved(stringify(aKubeconfig(issuer)));
  const config = loadKubeconfig(path);
  rmSync(path);
  for (const refreshes of [0, 1]) {
    const bearers = await Promise.all([1, 2].map(() => bearerOf(new Credentials(() => config))));
    expect(bearers).toEqual([issuer.issued[refreshes], issuer.issued[refreshes]]);
    vi.advanceTimersByTime(HOUR_MS);
  }
});

test.for([
  { name: "a spent refresh token", fields: { "refresh-token": SECRET }, want: /HTTP 400.*log in again/ },
  { name: "a wrong secret", fields: { "client-secret": `${SECRET}!` }, want: /HTTP 401; check client-id/ },
  { name: "an unknown CA", fields: { "idp-certificate-authority-data": null }, want: /self-signed/ },
  { name: "no id_token", answer: [200, { access_token: SECRET, token_type: "Bearer" }], want: /no id_token/ },
  { name: "a reply that is no JSON", answer: [200, SECRET], want: /pars/ },
  { name: "an outage", answer: [503, SECRET], want: /status code/ },
])("a refresh fails, and quotes no secret, with $name", async ({ fields, answer, want }) => {
  const credentials = credentialsFor(aKubeconfig(await anIssuer({ answer }), fields));
  const error = await credentials.get().catch((failure) => failure);
  expect(error.message).toMatch(want);
  expect(inspect(error)).not.toContain(SECRET);
});

test("an issuer on plain HTTP is refused", async () => {
  const issuer = await anIssuer();
  const credentials = credentialsFor(aKubeconfig(issuer, { "idp-issuer-url": issuer.url.replace("https", "http") }));
  await expect(credentials.get()).rejects.toThrow(/HTTPS/);
});

test("a kubeconfig from a Secret reads no file and asks no issuer", async () => {
  const issuer = await anIssuer();
  const untrusted = (fields) =>
    parseUntrustedKubeconfig(Buffer.from(stringify(aKubeconfig(issuer, fields))), "Secret a/b", []);
  const config = untrusted({ "idp-certificate-authority": scratchFiles()("absent") });
  expect(await bearerOf(new Credentials(() => config))).toBe(issuer.idToken(-HOUR_MS));
  expect(() => untrusted({ "id-token": null })).toThrow(/only as oidc with an id-token/);
  expect(issuer.requests).toBe(0);
});
