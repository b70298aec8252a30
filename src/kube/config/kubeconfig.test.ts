import { rmSync, writeFileSync } from "node:fs";
import { delimiter } from "node:path";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { aKeyPair } from "../../../test/support/certificates.ts";
import { scratchFiles } from "../../../test/support/scratch-files.ts";
import { InputError } from "../../util/errors.ts";
import {
  inClusterConfig,
  kubeconfigSource,
  loadKubeconfig,
  parseUntrustedKubeconfig,
  publishedServer,
} from "./kubeconfig.ts";

const [pair, otherPair] = await Promise.all([aKeyPair("one"), aKeyPair("two")]);
const SECRET = "hunter2";
const server = "https://127.0.0.1:6443";
const base64 = (text) => Buffer.from(text).toString("base64");
const exec = { apiVersion: "client.authentication.k8s.io/v1", command: "login" };

function aKubeconfig({ name = "main", cluster = {}, user = { token: SECRET }, top = {} } = {}) {
  return stringify({
    "current-context": name,
    contexts: [{ name, context: { cluster: name, user: name, namespace: "team-a" } }],
    clusters: [{ name, cluster: { server, ...cluster } }],
    users: [{ name, user }],
    ...top,
  });
}

const load = (content) => loadKubeconfig(scratchFiles({ config: content })("config"));

function expectRefusal(action, want) {
  expect(action).toThrow(InputError);
  expect(action).toThrow(want);
  expect(action).not.toThrow(new RegExp(`\n|${SECRET}`));
}

describe("a kubeconfig file", () => {
  const accepted = [
    { name: "a token", want: { server, namespace: "team-a", token: { text: SECRET } } },
    { name: "a path prefix", cluster: { server: `${server}/k8s/c-1/` }, want: { server: `${server}/k8s/c-1` } },
    { name: "no scheme", cluster: { server: "localhost:6443" }, want: { server: "https://localhost:6443" } },
    {
      name: "no scheme or credential",
      cluster: { server: "localhost:8001" },
      user: null,
      want: { server: "http://localhost:8001" },
    },
    {
      name: "TLS and proxy settings",
      cluster: { "insecure-skip-tls-verify": "yes", "tls-server-name": "api", "proxy-url": "http://127.0.0.1:3128" },
      want: { insecureSkipTlsVerify: true, tlsServerName: "api", proxyUrl: "http://127.0.0.1:3128" },
    },
    {
      name: "wrapped base64",
      user: {
        "client-certificate-data": base64(pair.cert).replace(/.{76}/g, "$&\n"),
        "client-key-data": base64(pair.key),
      },
      want: { keyPair: { cert: { text: pair.cert }, key: { text: pair.key } } },
    },
    {
      name: "an OIDC token",
      user: { "auth-provider": { name: "oidc", config: { "id-token": "id" } } },
      want: { token: { text: "id" } },
    },
    {
      name: "a plug-in on the PATH",
      user: { exec: { ...exec, args: null, env: null } },
      want: { exec: { command: "login", args: [] } },
    },
    {
      name: "impersonation",
      user: { as: "ann", "as-groups": ["ops"], "as-user-extra": { scopes: ["view"] } },
      want: { impersonate: { user: "ann", groups: ["ops"], extra: { scopes: ["view"] } } },
    },
  ];
  for (const { name, want, ...parts } of accepted) {
    test(`may have ${name}`, () => expect(load(aKubeconfig(parts))).toMatchObject(want));
  }

  test("may be what PowerShell's redirect writes", () => {
    const bytes = Buffer.from(`\uFEFF${aKubeconfig().replaceAll("\n", "\r\n")}`, "utf16le");
    expect(load(bytes)).toMatchObject({ server, token: { text: SECRET } });
  });

  test("may be JSON indented with tabs", () => {
    const config = {
      "current-context": "a",
      contexts: [{ name: "a", context: { cluster: "a" } }],
      clusters: [{ name: "a", cluster: { server } }],
    };
    expect(load(JSON.stringify(config, null, "\t")).server).toBe(server);
  });

  test("merges with others: the first definition wins, and paths start from the defining file", () => {
    const first = scratchFiles({
      config: aKubeconfig({ cluster: { "certificate-authority": "ca" }, top: { users: [] } }),
      ca: pair.cert,
    });
    const second = scratchFiles({
      config: aKubeconfig({
        cluster: { server: "https://localhost:1" },
        user: { exec: { ...exec, command: "./login" } },
      }),
    });
    expect(loadKubeconfig([first("absent"), first("config"), second("config")].join(delimiter))).toMatchObject({
      server,
      ca: { path: first("ca") },
      exec: { command: second("login") },
    });
  });

  const refused = [
    { name: "nothing in it", text: "", want: /no contexts/ },
    { name: "only a token in it", text: SECRET, want: /top level is not a mapping/ },
    { name: "broken YAML", text: `users:\n- token: "${SECRET}\n  a: [`, want: /line \d+ is not valid YAML/ },
    { name: "a Markdown fence", text: "```yaml\n" + aKubeconfig() + "```", want: /line 1.*Markdown fence/ },
    { name: "a non-breaking space", text: aKubeconfig().replace(" ", "\u00a0"), want: /line 1.*non-breaking/ },
    { name: "tabs", text: "users:\n\t- name: a", want: /line 2.*not tabs/ },
    { name: "a value read as an alias", text: `password: *${SECRET}`, want: /alias/ },
    { name: "a value read as a tag", text: `password: !${SECRET}`, want: /line 1 is not valid YAML/ },
    {
      name: "a legacy code page",
      text: Buffer.from(aKubeconfig({ user: { password: "é" } }), "latin1"),
      want: /save the file as UTF-8/,
    },
    { name: "no current context", top: { "current-context": "" }, want: /not set; set it to one of "main"/ },
    { name: "an unknown context", top: { "current-context": "x" }, want: /no context "x".*"main"/ },
    { name: "an unknown cluster", top: { clusters: null }, want: /no cluster "main"/ },
    { name: "an unknown user", top: { users: [] }, want: /no user "main"/ },
    { name: "a repeated name", top: { users: [{ name: "main" }, { name: "main" }] }, want: /users\[1\].name repeats/ },
    { name: "no server", cluster: { server: "" }, want: /clusters\[0\].cluster.server is missing/ },
    { name: "another scheme", cluster: { server: "ftp://localhost" }, want: /not an HTTP URL/ },
    { name: "a password in the URL", cluster: { server: `https://a:${SECRET}@localhost` }, want: /user name/ },
    { name: "a token for plain HTTP", cluster: { server: "http://api.test" }, want: /plain HTTP/ },
    { name: "a broken proxy", cluster: { "proxy-url": `a:${SECRET}@localhost` }, want: /not a proxy URL/ },
    { name: "broken base64", cluster: { "certificate-authority-data": `${SECRET}!` }, want: /not base64/ },
    { name: "redacted data", cluster: { "certificate-authority-data": "DATA+OMITTED" }, want: /--raw/ },
    { name: "a CA that is not PEM", cluster: { "certificate-authority-data": base64(SECRET) }, want: /not PEM/ },
    {
      name: "half a CA",
      cluster: { "certificate-authority-data": base64(pair.cert.slice(0, 200)) },
      want: /cut short/,
    },
    { name: "a missing CA file", cluster: { "certificate-authority": "absent" }, want: /does not exist/ },
    {
      name: "a CA and no verification",
      cluster: { "certificate-authority": "ca", "insecure-skip-tls-verify": true },
      want: /contradicts/,
    },
    { name: "no key", user: { "client-certificate-data": base64(pair.cert) }, want: /client-key is missing/ },
    { name: "a key in place of its path", user: { "client-key": base64(pair.key) }, want: /use client-key-data/ },
    {
      name: "the wrong key",
      user: { "client-certificate-data": base64(pair.cert), "client-key-data": base64(otherPair.key) },
      want: /does not match/,
    },
    { name: "a missing token file", user: { tokenFile: "absent" }, want: /token file.*does not exist/ },
    { name: "a token on two lines", user: { token: `${SECRET}\n${SECRET}` }, want: /line break/ },
    { name: "a numeric token", user: { token: 1234 }, want: /in quotes/ },
    { name: "a legacy auth provider", user: { "auth-provider": { name: "gcp" } }, want: /use an exec plug-in/ },
    { name: "an interactive plug-in", user: { exec: { ...exec, interactiveMode: "Always" } }, want: /IfAvailable/ },
    { name: "groups but nobody to act as", user: { "as-groups": ["ops"] }, want: /as is missing/ },
  ];
  for (const { name, want, text, ...parts } of refused) {
    test(`is refused with ${name}`, () => expectRefusal(() => load(text ?? aKubeconfig(parts)), want));
  }

  test("is not echoed when given in place of its path", () => {
    expectRefusal(() => loadKubeconfig(aKubeconfig()), /save it to a file/);
  });
});

describe("an untrusted kubeconfig", () => {
  const parse = (parts) => parseUntrustedKubeconfig(Buffer.from(aKubeconfig(parts)), "Secret a/b", ["login"]);
  const withEnv = (name, value) => ({ user: { exec: { ...exec, env: [{ name, value }] } } });

  for (const [name, value] of Object.entries({ AWS_PROFILE: "dev", AWS_SECRET_ACCESS_KEY: "/abc" })) {
    test(`may run an allowed plug-in with ${name}`, () => {
      expect(parse(withEnv(name, value)).exec.env).toEqual({ [name]: value });
    });
  }

  const refused = [
    { name: "name a CA file", cluster: { "certificate-authority": "ca" }, want: /local file/ },
    { name: "name a token file", user: { tokenFile: "token" }, want: /local file/ },
    { name: "name a certificate file", user: { "client-certificate": "cert" }, want: /local file/ },
    { name: "name a key file", user: { "client-key": "key" }, want: /local file/ },
    { name: "run a namesake", user: { exec: { ...exec, command: "./login" } }, want: /--allow-credential-plugin/ },
    {
      name: "run an auth provider",
      user: { "auth-provider": { name: "gcp", config: { "cmd-path": "login" } } },
      want: /auth-provider/,
    },
    { name: "pass a path in a variable", ...withEnv("ANY", "/tmp/x"), want: /sets ANY/ },
    { name: "hide a variable in a name", ...withEnv("PATH=x:", ""), want: /not valid/ },
    ...["PATH", "HOME", "LD_PRELOAD", "NODE_OPTIONS", "BASH_ENV", "PYTHONSTARTUP", "AWS_CONFIG_FILE", "KUBECONFIG"].map(
      (variable) => ({ name: `set ${variable}`, ...withEnv(variable, SECRET), want: `sets ${variable}` }),
    ),
  ];
  for (const { name, want, ...parts } of refused) {
    test(`may not ${name}`, () => expectRefusal(() => parse(parts), want));
  }
});

describe("the in-cluster configuration", () => {
  const env = { KUBERNETES_SERVICE_HOST: "::1", KUBERNETES_SERVICE_PORT: "443" };

  test("is absent outside a pod", () => expect(inClusterConfig({})).toBeUndefined());

  test("refers to the mounted files", () => {
    const path = scratchFiles({ token: SECRET, "ca.crt": pair.cert, namespace: "ops\n" });
    expect(inClusterConfig(env, path("."))).toMatchObject({
      server: "https://[::1]:443",
      namespace: "ops",
      token: { path: path("token") },
    });
  });

  test("explains a token that is not mounted", () => {
    expectRefusal(() => inClusterConfig(env, scratchFiles()(".")), /automountServiceAccountToken/);
  });
});

describe("a kubeconfig source", () => {
  const elsewhere = aKubeconfig({ name: "other", cluster: { server: "https://localhost:1" } });
  const kept = [
    { name: "is touched", change: (path) => writeFileSync(path, `${aKubeconfig()}# note`) },
    { name: "is half written", change: (path) => writeFileSync(path, aKubeconfig().slice(0, 90)) },
    { name: "is removed", change: (path) => rmSync(path) },
    { name: "now holds only another cluster", change: (path) => writeFileSync(path, elsewhere) },
  ];
  for (const { name, change } of kept) {
    test(`gives the same object when the file ${name}`, () => {
      const path = scratchFiles({ config: aKubeconfig() })("config");
      const source = kubeconfigSource(path);
      const before = source();
      change(path);
      expect(source()).toBe(before);
    });
  }

  for (const name of ["main", "renamed"]) {
    test(`follows a new token in the context "${name}"`, () => {
      const path = scratchFiles({ config: aKubeconfig() })("config");
      const source = kubeconfigSource(path);
      writeFileSync(path, aKubeconfig({ name, user: { token: "new" } }));
      expect(source().token).toEqual({ text: "new" });
    });
  }

  test("stays on its context when current-context changes", () => {
    const path = scratchFiles({ first: aKubeconfig(), second: elsewhere });
    const source = kubeconfigSource(path("first") + delimiter + path("second"));
    writeFileSync(path("first"), aKubeconfig({ user: { token: "new" }, top: { "current-context": "other" } }));
    expect(source()).toMatchObject({ server, token: { text: "new" } });
  });
});

test("the published server needs no context, and is absent from broken text", () => {
  expect(publishedServer(stringify({ clusters: [{ name: "", cluster: { server } }], contexts: null }))).toBe(server);
  expect(publishedServer("clusters: [")).toBeUndefined();
});
