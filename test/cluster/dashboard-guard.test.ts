import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { run } from "../bed/commands.ts";
import { openFeeds } from "../support/dashboard-socket.ts";
import { Dashboard } from "../support/dashboard.ts";
import { consumer, eventually, twinlet, uniqueName } from "../support/index.ts";
import { scratchFiles } from "../support/scratch-files.ts";

const dashboard = new Dashboard(consumer);
const readOnly = new Dashboard(consumer, ["--read-only"]);
const namespace = uniqueName();
const home = consumer.in(namespace);

beforeAll(() => Promise.all([dashboard.start(), readOnly.start(), consumer.createNamespace(namespace)]));
afterAll(() => Promise.all([dashboard.stop(), readOnly.stop(), consumer.deleteNamespace(namespace)]));

/** Unlike fetch, this sends any header and any path as given. Without a token unless one is given. */
function ask(method: string, path: string, headers = {}, body?: string) {
  return new Promise<{ code; headers; body }>((resolve, reject) => {
    request({ host: "127.0.0.1", port: dashboard.port, method, path, headers, agent: false })
      .on("response", (reply) =>
        resolve(text(reply).then((body) => ({ code: reply.statusCode, headers: reply.headers, body }))),
      )
      .on("upgrade", (reply, socket) => {
        socket.destroy();
        resolve({ code: reply.statusCode, headers: reply.headers, body: "" });
      })
      .on("error", reject)
      .end(body);
  });
}

const bearer = (token = dashboard.token) => ({ authorization: `Bearer ${token}` });
const cookieFor = async () => (await ask("GET", `/?token=${dashboard.token}`)).headers["set-cookie"][0].split(";")[0];
const aConfigMap = (name: string) => ({ apiVersion: "v1", kind: "ConfigMap", metadata: { name, namespace } });

const doors = [
  { name: "a page", admits: 200, knock: (token, headers) => ask("GET", token ? `/?token=${token}` : "/", headers) },
  {
    name: "a call",
    admits: 200,
    knock: (token, headers) => ask("POST", "/api/ping", { ...(token && bearer(token)), ...headers }, "{}"),
  },
  {
    name: "the socket",
    admits: 101,
    knock: (token, headers) =>
      ask("GET", "/api/feeds", {
        connection: "upgrade",
        upgrade: "websocket",
        "sec-websocket-version": "13",
        "sec-websocket-key": Buffer.alloc(16).toString("base64"),
        "sec-websocket-protocol": token ? `twinlet, ${token}` : "twinlet",
        ...headers,
      }),
  },
];

test.skipIf(process.platform !== "linux")("the dashboard listens on loopback alone", async () => {
  const listening = (await run(["ss", "--listening", "--tcp", "--numeric", "--processes"])).split("\n");
  const own = listening.filter((line) => line.includes(`pid=${dashboard.process.pid},`));
  expect(own.map((line) => line.split(/\s+/)[3])).toEqual([`127.0.0.1:${dashboard.port}`]);
});

describe.for(doors)("$name", ({ knock, admits }) => {
  test("is served with the token, under either name of loopback", async () => {
    for (const host of [`127.0.0.1:${dashboard.port}`, `localhost:${dashboard.port}`])
      expect((await knock(dashboard.token, { host, origin: `http://${host}` })).code).toBe(admits);
  });

  test("is refused with no token, part of it or another run's", async () => {
    for (const token of [undefined, dashboard.token.slice(0, -1), readOnly.token])
      expect((await knock(token, {})).code).toBe(401);
  });

  test("is refused under another Host", async () => {
    for (const host of [`other.test:${dashboard.port}`, `127.0.0.1:${readOnly.port}`, "localhost"])
      expect((await knock(dashboard.token, { host })).code, host).toBe(403);
  });

  test("is refused to another Origin", async () => {
    for (const origin of ["http://other.test", readOnly.origin, "null"])
      expect((await knock(dashboard.token, { origin })).code, origin).toBe(403);
  });
});

test("the cookie opens the page's files, and nothing that reaches the cluster", async () => {
  const cookie = await cookieFor();
  expect(cookie).not.toContain(dashboard.token);
  expect((await ask("GET", "/assets/main.js")).code).toBe(401);
  expect((await ask("GET", "/assets/main.js", { cookie })).code).toBe(200);
  const codes = await Promise.all(doors.map(async ({ knock }) => (await knock(undefined, { cookie })).code));
  expect(codes).toEqual([200, 401, 401]);
});

test("an address with an old token is refused even with the cookie", async () => {
  const reply = await ask("GET", `/?token=${readOnly.token}`, { cookie: await cookieFor() });
  expect(reply).toMatchObject({ code: 401, body: expect.stringContaining("Open that address") });
});

test("only the page's own files are served", async () => {
  const cookie = await cookieFor();
  for (const path of ["/assets/../twinlet.js", "/assets/..%2Ftwinlet.js", "/assets/absent.js"])
    expect((await ask("GET", path, { cookie })).code, path).toBe(404);
  expect((await ask("GET", "/%", { cookie })).code).toBe(400);
});

test("pages, calls and refusals all carry a strict policy", async () => {
  const replies = await Promise.all(doors.slice(0, 2).flatMap(({ knock }) => [knock(dashboard.token), knock("")]));
  for (const { headers } of replies) {
    expect(headers["content-security-policy"]).toBe(
      "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    );
    expect(headers).toMatchObject({ "referrer-policy": "no-referrer", "cache-control": "no-store" });
    expect(headers).not.toHaveProperty("access-control-allow-origin");
  }
});

test("the credential is in no file, reply or feed", async ({ onTestFinished }) => {
  await home.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "viewer" } });
  const path = `/api/v1/namespaces/${namespace}/serviceaccounts/viewer/token`;
  const { token } = (await home.request("POST", path, { spec: {} })).status;
  const withToken = await new Dashboard(consumer.as({ token })).start();
  onTestFinished(() => withToken.stop());
  const { user } = parse(readFileSync(consumer.kubeconfig, "utf8")).users[0];
  const keyLine = atob(user["client-key-data"]).split("\n")[1];

  const address = { kind: "serviceaccounts", namespace, name: "viewer" };
  const files = readdirSync(new URL("../../dist/dashboard", import.meta.url)).map((name) => `/assets/${name}`);
  const said = [];
  for (const each of [dashboard, withToken]) {
    const { watch, heard } = await openFeeds(each);
    const feeds = [watch("situation"), watch("kinds"), watch("object", address), watch("list", address)];
    await eventually(() => feeds.every(({ state }) => state !== "loading"));
    const replies = await Promise.all([
      ...["/", ...files].map((file) => fetch(each.addressOf(file))),
      each.call("read", address),
      each.call("read", { ...address, name: "absent" }),
    ]);
    for (const reply of replies) said.push(...reply.headers.values(), await reply.text());
    said.push(...heard, ...each.process.lines);
  }
  expect(said.some((each) => each.includes("is forbidden"))).toBe(true);
  const secrets = [token, user["client-key-data"], keyLine];
  expect(secrets.filter((secret) => said.some((each) => each.includes(secret)))).toEqual([]);
});

test("--read-only is enforced by the server", async () => {
  const kept = await home.create(aConfigMap("kept"));
  const address = { kind: "configmaps", namespace, name: "kept" };
  const changes = [
    ["create", { kind: "configmaps", dryRun: true, object: aConfigMap("new") }],
    ["create", { kind: "configmaps", dryRun: false, object: aConfigMap("new") }],
    ["update", { kind: "configmaps", dryRun: false, object: { ...kept, data: { a: "b" } } }],
    ["delete", { ...address, uid: kept.metadata.uid }],
  ];
  for (const [route, body] of changes) {
    const reply = await readOnly.call(route, body);
    expect([reply.status, (await reply.json()).message]).toEqual([403, expect.stringContaining("--read-only")]);
  }
  expect((await readOnly.call("read", address)).status).toBe(200);
  expect(await home.get("configmaps", "kept")).toEqual(kept);
  expect(await home.get("configmaps", "new")).toBeUndefined();

  for (const [route, body] of changes) expect((await dashboard.call(route, body)).status).toBe(200);
  expect(await home.get("configmaps", "kept")).toBeUndefined();
});

test("a Secret's values are in no feed or reply until they are asked for", async () => {
  const [first, second] = ["first-value-of-it", "second-value-of-it"];
  const aSecret = (name: string) => ({
    apiVersion: "v1",
    kind: "Secret",
    metadata: { name, namespace },
    stringData: { password: first },
  });
  await home.kubectl(["apply", "-f", "-"], { input: JSON.stringify(aSecret("login")) });
  const address = { kind: "secrets", namespace, name: "login" };
  const { watch, heard } = await openFeeds(dashboard);
  const [object, list] = [watch("object", address), watch("list", { kind: "secrets", namespace })];
  const names = watch("names", { kinds: ["secrets"] });
  await eventually(() => [object, list, names].every(({ state, values }) => state === "ready" && values.size > 0));

  const edited = { ...(await home.get("secrets", "login")), stringData: { password: second, more: second } };
  const replies = [
    await dashboard.call("update", { kind: "secrets", dryRun: true, object: edited }),
    await dashboard.call("update", { kind: "secrets", dryRun: false, object: edited }),
    await dashboard.call("create", { kind: "secrets", dryRun: false, object: aSecret("marker") }),
  ];
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 200]);
  await eventually(() => expect([...object.values.values()][0].data).toEqual({ password: "", more: "" }));
  await eventually(() => list.values.size === 2 && names.values.has(`secrets/${namespace}/marker`));

  const said = [...heard, ...(await Promise.all(replies.map((reply) => reply.text())))].join();
  expect([first, second, btoa(first), btoa(second)].filter((value) => said.includes(value))).toEqual([]);
  expect((await (await dashboard.call("read", address)).json()).data.password).toBe(btoa(second));
});

test.for([
  ["an unknown call", "constructor", "{}", 404, /no such call/],
  ["text that is not JSON", "read", "{", 400, /not JSON/],
  ["an unknown kind", "read", '{"kind":"gizmos","name":"a"}', 404, /no kind gizmos/],
  ["a missing namespace", "read", '{"kind":"pods","name":"a"}', 400, /needs a namespace/],
  ["a name that is a path", "read", '{"kind":"pods","namespace":"a","name":"b/log"}', 400, /name: no object/],
  ["a namespace that is a path", "read", '{"kind":"pods","namespace":"..","name":"b"}', 400, /namespace: no object/],
  [
    "an edit with no version",
    "update",
    '{"kind":"nodes","dryRun":true,"object":{"metadata":{"name":"absent"}}}',
    400,
    /resourceVersion/,
  ],
  ["an object over 3 MiB", "create", JSON.stringify("x".repeat(8 << 20)), 413, /3 MiB/],
])("%s is refused with its reason", async ([, route, body, code, reason]) => {
  const reply = await ask("POST", `/api/${route}`, bearer(), body);
  expect([reply.code, JSON.parse(reply.body).message]).toEqual([code, expect.stringMatching(reason)]);
});

test.for([
  ["is too long", JSON.stringify({ open: 1, topic: "x".repeat(20_000) }), 1009],
  ["asks for no feed", "hello", 1008],
])("a message that %s closes its socket, and no other", async ([, message, code]) => {
  const [{ socket }, other] = [await openFeeds(dashboard), await openFeeds(dashboard)];
  socket.send(message);
  expect((await once(socket, "close"))[0]).toBe(code);
  const situation = other.watch("situation");
  await eventually(() => situation.state === "ready");
});

test("a page may watch 200 things, of known topics", async () => {
  const { watch } = await openFeeds(dashboard);
  const feeds = [watch("constructor"), ...Array.from({ length: 200 }, () => watch("situation"))];
  await eventually(() => feeds.every(({ state }) => state !== "loading"));
  expect(feeds.map(({ state }) => state.code ?? state)).toEqual([404, ...Array(199).fill("ready"), 429]);
});

test("a feed of a kind that is missing fills once that is installed", async ({ onTestFinished }) => {
  const group = `${uniqueName()}.test`;
  const feed = (await openFeeds(dashboard)).watch("object", { kind: `gizmos.${group}`, name: "a" });
  await eventually(() => feed.state.code === 404);
  onTestFinished(() => consumer.delete("customresourcedefinitions", `gizmos.${group}`));
  await consumer.create({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `gizmos.${group}` },
    spec: {
      group,
      scope: "Cluster",
      names: { kind: "Gizmo", plural: "gizmos" },
      versions: [{ name: "v1", served: true, storage: true, schema: { openAPIV3Schema: { type: "object" } } }],
    },
  });
  await eventually(() => expect(feed.state).toBe("ready"));
});

test("a taken port is named", async () => {
  const outcome = await twinlet(["dashboard", `--kubeconfig=${consumer.kubeconfig}`, `--port=${dashboard.port}`]);
  expect(outcome).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(/^twinlet: --port: .*in use.*\n$/) });
});

test.for([
  ["is missing", "absent.yaml", "consumer", /absent\.yaml/],
  ["is not YAML", "broken.yaml", "consumer", /broken\.yaml/],
  ["lacks the context", "good.yaml", "elsewhere", /elsewhere/],
])("a kubeconfig that %s is refused in one line", async ([, file, context, reason]) => {
  const path = scratchFiles({ "broken.yaml": "clusters: [", "good.yaml": readFileSync(consumer.kubeconfig) });
  const env = { PATH: process.env.PATH };
  const outcome = await twinlet(["dashboard", `--kubeconfig=${path(file)}`, "--port=0", `--context=${context}`], {
    env,
  });
  expect(outcome).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(/^twinlet: .*\n$/) });
  expect(outcome.stderr).toMatch(reason);
});

test("a credential that the cluster rejects is named as the cause", async ({ onTestFinished }) => {
  const rejected = await new Dashboard(consumer.as({ token: "expired" })).start();
  onTestFinished(() => rejected.stop());
  const { values } = (await openFeeds(rejected)).watch("situation");
  await eventually(() => expect(values.get("").lost).toContain("does not accept"));
  expect(await rejected.stop()).toBe(0);
});
