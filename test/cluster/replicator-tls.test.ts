import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import type { Cluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { filesIn, serveIngress } from "../support/nginx.ts";
import { aReplicator, useReplication } from "../support/replication.ts";

const world = useReplication();

const authorityOf = (name: string) => `replicator-authority-${name}`;
const vault = () => world.primary.in("liqo");
const everywhere = (namespace: string) => world.clusters.map((cluster) => cluster.in(namespace));
const welcome = (name: string) => `welcome, CN=client,O=${name}`;
const rulesFor = (...hosts: string[]) => ({ rules: hosts.map((host) => ({ host })) });

async function secure(name: string, spec = {}) {
  await world.primary.create(aReplicator(name, { ingressSecureEnabled: true, ...spec }));
  return world.synced(name);
}

/** What a user downloads. */
async function clientFiles(namespace: Cluster, { server, client } = { server: "ca-secret", client: "cli-secret" }) {
  return { ...(await filesIn(namespace, client)), "ca.crt": (await filesIn(namespace, server))["ca.crt"] };
}

async function waitForAnother(namespace: Cluster, secret: string, file: string, old: string) {
  await eventually(async () => (await filesIn(namespace, secret))[file] !== old);
}

test("every cluster gets plumber's two Secrets, annotations and tls entry", async () => {
  await secure("shape");
  for (const namespace of everywhere("shape")) {
    const secrets = await namespace.list("secrets");
    expect(secrets.map(({ metadata, type, data }) => [metadata.name, type, Object.keys(data)])).toEqual([
      ["ca-secret", "Opaque", ["ca.crt", "tls.crt", "tls.key"]],
      ["cli-secret", "Opaque", ["client.crt", "client.key"]],
    ]);
    const { metadata, spec } = await namespace.get("ingresses", "shape");
    expect(metadata.annotations).toMatchObject({
      "nginx.ingress.kubernetes.io/auth-tls-secret": "shape/ca-secret",
      "nginx.ingress.kubernetes.io/auth-tls-verify-client": "on",
      "nginx.ingress.kubernetes.io/rewrite-target": "/",
    });
    expect(spec.tls).toEqual([{ hosts: ["shape.example.com"], secretName: "ca-secret" }]);
  }
});

test("nginx on each cluster admits the one client certificate, and nobody else", async () => {
  await secure("nginx");
  const neighbour = await secure("neighbour", { replicationNamespace: "nginx" });
  const client = await clientFiles(world.primary.in("nginx"));
  const other = await clientFiles(world.primary.in("nginx"), neighbour.status.secrets);
  for (const namespace of everywhere("nginx")) {
    const curl = await serveIngress(namespace, "nginx");
    expect(await curl(client)).toBe(welcome("nginx"));
    expect(await curl(await filesIn(namespace, "cli-secret"))).toBe(welcome("nginx"));
    expect(await curl({ "ca.crt": client["ca.crt"] })).toContain("400 No required SSL certificate was sent");
    expect(await curl({ ...other, "ca.crt": client["ca.crt"] })).toContain("400 The SSL certificate error");
    expect(await curl({ ...client, "ca.crt": other["ca.crt"] })).toContain("curl: (60)");
  }
  const curl = await serveIngress(world.west.in("nginx"), "neighbour");
  expect(await curl(other)).toBe(welcome("neighbour"));
});

test("changed hosts get a new server certificate, and no other Secret is touched", async () => {
  await secure("moved");
  const client = await clientFiles(world.primary.in("moved"));
  const bystander = { apiVersion: "v1", kind: "Secret", metadata: { name: "bystander" }, stringData: { a: "b" } };
  await Promise.all(everywhere("moved").map((namespace) => namespace.create(bystander)));
  const others = () =>
    Promise.all(everywhere("moved").map((each) => each.list("secrets", { fieldSelector: "metadata.name!=ca-secret" })));
  const before = await others();

  const hosts = ["new.example.com", "*.apps.example.com"];
  await world.primary.patch("replicators", "moved", { spec: { ingressSpec: rulesFor(...hosts) } });
  await world.synced("moved");
  expect(await others()).toEqual(before);
  for (const namespace of everywhere("moved")) {
    expect((await namespace.get("ingresses", "moved")).spec.tls).toEqual([{ hosts, secretName: "ca-secret" }]);
    const curl = await serveIngress(namespace, "moved");
    expect(await curl(client, "new.example.com")).toBe(welcome("moved"));
    expect(await curl(client, "any.apps.example.com")).toBe(welcome("moved"));
    expect(await curl(client, "moved.example.com")).toContain("curl: (60)");
  }
});

test("a lost or edited Secret comes back as it was", async () => {
  await secure("lost");
  for (const namespace of everywhere("lost")) {
    const [server, client] = [await filesIn(namespace, "ca-secret"), await filesIn(namespace, "cli-secret")];
    await namespace.delete("secrets", "ca-secret");
    await namespace.patch("secrets", "cli-secret", { stringData: { "client.crt": "text" } });
    expect(await filesIn(namespace, "ca-secret")).toEqual(server);
    await eventually(async () => expect(await filesIn(namespace, "cli-secret")).toEqual(client));
  }
});

test("deleting the authority's Secret replaces it everywhere, which locks the old client out", async () => {
  await secure("replaced");
  const old = await clientFiles(world.primary.in("replaced"));
  await vault().delete("secrets", authorityOf("replaced"));
  for (const namespace of everywhere("replaced")) {
    await waitForAnother(namespace, "ca-secret", "ca.crt", old["ca.crt"]);
    await waitForAnother(namespace, "cli-secret", "client.crt", old["client.crt"]);
    const client = await clientFiles(world.primary.in("replaced"));
    const curl = await serveIngress(namespace, "replaced");
    expect(await curl(client)).toBe(welcome("replaced"));
    expect(await curl({ ...old, "ca.crt": client["ca.crt"] })).toContain("400 The SSL certificate error");
  }
});

test("an authority that loses its label is kept", async () => {
  await secure("bare");
  const { data, metadata } = await vault().get("secrets", authorityOf("bare"));
  await vault().patch("secrets", metadata.name, { metadata: { labels: null } });
  const after = await vault().waitFor("secrets", metadata.name, (secret) => !!secret.metadata.labels);
  expect(after.data).toEqual(data);
});

test("somebody else's Secret in the authority's place is reported and left alone", async () => {
  const foreign = await vault().create({ apiVersion: "v1", kind: "Secret", metadata: { name: authorityOf("taken") } });
  await world.primary.create(aReplicator("taken", { ingressSecureEnabled: true }));
  await eventually(async () => {
    const messages = (await world.primary.events("taken")).map(({ message }) => message);
    expect(messages.join()).toContain(`liqo/${authorityOf("taken")}, which is somebody else's`);
  });
  expect(await vault().get("secrets", authorityOf("taken"))).toEqual(foreign);
  await vault().delete("secrets", authorityOf("taken"));
  expect((await world.synced("taken")).status.secrets.server).toBe("ca-secret");
});

test("the authority outlasts a spell without TLS, and goes with its Replicator", async () => {
  await secure("spell");
  const namespace = world.east.in("spell");
  const client = await clientFiles(namespace);
  const turn = async (ingressSecureEnabled: boolean) => {
    await world.primary.patch("replicators", "spell", { spec: { ingressSecureEnabled } });
    await world.synced("spell");
  };
  await turn(false);
  expect(await namespace.list("secrets")).toEqual([]);
  const { metadata, spec } = await namespace.get("ingresses", "spell");
  expect([spec.tls, Object.keys(metadata.annotations).filter((key) => key.includes("auth-tls"))]).toEqual([
    undefined,
    [],
  ]);
  await turn(true);
  expect(await clientFiles(namespace)).toEqual(client);
  await world.primary.delete("replicators", "spell");
  await vault().waitForDeletion("secrets", authorityOf("spell"));
});

test("certificates are renewed while the old ones hold, and old and new trust each other", async () => {
  const restartWith = (lifetime: string) =>
    world.controller.restart(["--enable-replicator", `--replicator-certificate-lifetime=${lifetime}`]);
  await restartWith("600s");
  await secure("renewed");
  const namespaces = everywhere("renewed");
  const [old, oldServer] = [await clientFiles(namespaces[0]), await filesIn(namespaces[0], "ca-secret")];
  const curlOld = await serveIngress(namespaces[0], "renewed");
  // Renewal is due a third of this before the end: soon, and with time to spare for a slow machine.
  await restartWith("1776s");

  for (const namespace of namespaces) {
    await waitForAnother(namespace, "ca-secret", "tls.crt", oldServer["tls.crt"]);
    await waitForAnother(namespace, "cli-secret", "client.crt", old["client.crt"]);
    const fresh = await clientFiles(namespace);
    const [oldEnd, end] = [old, fresh].map((files) => Date.parse(new X509Certificate(files["client.crt"]).validTo));
    expect(end).toBeGreaterThan(oldEnd);
    const curl = await serveIngress(namespace, "renewed");
    expect([await curl(old), await curl(fresh), await curlOld(fresh)]).toEqual(Array(3).fill(welcome("renewed")));
  }
  const deletions = (await world.writes()).filter(({ verb }) => verb === "delete");
  expect(deletions.filter(({ objectRef }) => objectRef.namespace === "renewed")).toEqual([]);
});

test("the authority's key is in one Secret on the primary, and no key is in the log, a status or an event", async () => {
  await secure("private");
  const files = await filesIn(vault(), authorityOf("private"));
  // A key's first line is much the same in every key.
  const telltale = (file: string) => files[file].split("\n")[2];
  const holders: string[] = [];
  for (const cluster of world.clusters) {
    for (const { metadata, data = {} } of await cluster.list("secrets")) {
      const texts = Object.values<string>(data).map((value) => Buffer.from(value, "base64").toString());
      if (texts.join().includes(telltale("ca.key")))
        holders.push(`${cluster.name}/${metadata.namespace}/${metadata.name}`);
    }
  }
  expect(holders).toEqual([`consumer/liqo/${authorityOf("private")}`]);

  const objects = [await world.primary.list("replicators"), await world.primary.list("events")];
  const told = world.controller.output + JSON.stringify(objects);
  expect(told).not.toContain("PRIVATE KEY");
  for (const file of ["ca.key", "tls.key", "client.key"]) {
    expect(told).not.toContain(telltale(file));
    expect(told).not.toContain(Buffer.from(files[file]).toString("base64"));
  }
});
