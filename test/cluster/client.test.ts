import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, test } from "vitest";
import { Cache } from "../../src/kube/cache.ts";
import { Client } from "../../src/kube/client.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { loadKubeconfig } from "../../src/kube/config/kubeconfig.ts";
import { configMaps, serviceAccounts } from "../../src/kube/resources.ts";
import { sweeper } from "../../src/kube/sweeper.ts";
import { createLog } from "../../src/util/log.ts";
import { bed, consumer, eventually, Link, uniqueName } from "../support/index.ts";

const namespace = uniqueName();
const home = consumer.in(namespace);
const life = new AbortController();
const folder = mkdtempSync(join(tmpdir(), "twinlet-test-"));
const admin = bed.adminAccess("consumer");
const adminUser = {
  "client-certificate-data": admin.credential.cert.toString("base64"),
  "client-key-data": admin.credential.key.toString("base64"),
};

beforeAll(() => consumer.createNamespace(namespace));
afterAll(async () => {
  life.abort();
  rmSync(folder, { recursive: true });
  await consumer.deleteNamespace(namespace);
});

function connect({ user = adminUser, server = admin.server, ...options } = {}) {
  const file = join(folder, uniqueName());
  const kubeconfig = {
    "current-context": "c",
    contexts: [{ name: "c", context: { cluster: "c", user: "c" } }],
    clusters: [{ name: "c", cluster: { server, "certificate-authority-data": admin.ca.toString("base64") } }],
    users: [{ name: "c", user }],
  };
  writeFileSync(file, JSON.stringify(kubeconfig));
  const credentials = new Credentials(() => loadKubeconfig(file));
  return new Client("the consumer", { credentials, signal: life.signal, ...options });
}

const aConfigMap = (name, group, data = {}) => ({ metadata: { namespace, name, labels: { group } }, data });

async function newToken(client, name) {
  await client.create(serviceAccounts, { metadata: { namespace, name } });
  const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${name}/token`;
  return (await consumer.request("POST", path, { spec: {} })).status.token;
}

async function whoIs(client) {
  const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
  return (await client.request({ method: "POST", path, body: {} })).status.userInfo.username.split(":").at(-1);
}

describe.concurrent("the client", () => {
  test("reads a list of several pages, metadata only", async ({ expect }) => {
    const client = connect();
    const names = Array.from({ length: 60 }, (_, index) => `page-${100 + index}`);
    await Promise.all(names.map((name) => client.create(configMaps, aConfigMap(name, "pages", { a: "b" }))));
    const listed = await client.list(configMaps, { namespace, labelSelector: "group=pages", metadataOnly: true });
    expect(listed.map(({ metadata }) => metadata.name)).toEqual(names);
    expect(listed.filter(({ data, metadata }) => data || metadata.managedFields)).toEqual([]);
  });

  test("applies only over the version that it knows, or over nothing", async ({ expect }) => {
    const client = connect();
    const apply = (value, version?) => client.apply(configMaps, aConfigMap("applied", "x", { value }), "test", version);
    const { resourceVersion } = (await apply("first")).metadata;
    await expect(apply("blind")).rejects.toMatchObject({ code: 409 });
    await apply("second", resourceVersion);
    await expect(apply("stale", resourceVersion)).rejects.toMatchObject({ code: 409 });
    expect((await home.get("configmaps", "applied")).data).toEqual({ value: "second" });
  });

  test("spares an object that took the name of the one to delete", async ({ expect }) => {
    const client = connect();
    const first = await client.create(configMaps, aConfigMap("reborn", "x"));
    await client.delete(configMaps, first);
    const second = await client.create(configMaps, aConfigMap("reborn", "x"));
    await client.delete(configMaps, first);
    expect((await home.get("configmaps", "reborn")).metadata.uid).toBe(second.metadata.uid);
  });

  test.for(["cut", "freeze"])("catches up after a link %s", async (fault, { expect, onTestFinished }) => {
    const link = await Link.to(consumer);
    const direct = connect();
    const client = connect({ server: link.server, deadConnectionMs: 3000 });
    const cache = new Cache({ client, log: createLog() }, configMaps, { namespace, labelSelector: `group=${fault}` });
    onTestFinished(() => (cache.stop(), link.close()));
    const holds = (name) => eventually(() => expect(cache.list().map(({ metadata }) => metadata.name)).toEqual([name]));
    await cache.start().settled();
    const before = await direct.create(configMaps, aConfigMap(`before-${fault}`, fault));
    await holds(`before-${fault}`);

    link[fault]();
    await direct.delete(configMaps, before);
    await direct.create(configMaps, aConfigMap(`during-${fault}`, fault));
    link.restore();
    await holds(`during-${fault}`);
  });

  test("forgets what two sweeps find useless, until it changes", async ({ expect, onTestFinished }) => {
    const client = connect();
    const cache = new Cache({ client, log: createLog() }, configMaps, { namespace, labelSelector: "group=swept" });
    onTestFinished(() => cache.stop());
    for (const name of ["dead", "late", "live"]) await client.create(configMaps, aConfigMap(name, "swept"));
    await cache.start().settled();
    const namesOf = (objects) => objects.map(({ metadata }) => metadata.name);
    const useful = new Set(["live"]);
    const sweep = sweeper(cache, ({ metadata }) => !useful.has(metadata.name));

    expect(sweep()).toEqual([]);
    useful.add("late");
    const swept = sweep();
    expect(namesOf(swept)).toEqual(["dead"]);
    cache.forget(swept[0]);
    expect(namesOf(cache.list())).toEqual(["late", "live"]);
    await home.patch("configmaps", "dead", { data: { again: "yes" } });
    await eventually(() => expect(namesOf(cache.list())).toContain("dead"));
  });

  test("follows a token file that is rotated", async ({ expect }) => {
    const tokenFile = join(folder, "token");
    writeFileSync(tokenFile, `${await newToken(connect(), "old")}\n`);
    const client = connect({ user: { tokenFile } });
    expect(await whoIs(client)).toBe("old");
    writeFileSync(tokenFile, await newToken(connect(), "new"));
    await eventually(async () => expect(await whoIs(client)).toBe("new"));
  });

  test("runs a credential plug-in again only when its token is rejected", async ({ expect }) => {
    const runs = join(folder, "runs");
    const apiVersion = "client.authentication.k8s.io/v1";
    const script = `const [runs, token] = process.argv.slice(1);
      const status = { token: fs.existsSync(runs) ? token : "revoked" };
      fs.appendFileSync(runs, "x");
      console.log(JSON.stringify({ apiVersion: "${apiVersion}", kind: "ExecCredential", status }));`;
    const args = ["-e", script, runs, await newToken(connect(), "plugged")];
    const client = connect({
      user: { exec: { apiVersion, command: process.execPath, args, interactiveMode: "Never" } },
    });
    expect([await whoIs(client), await whoIs(client)]).toEqual(["plugged", "plugged"]);
    expect(readFileSync(runs, "utf8")).toBe("xx");
  });
});
