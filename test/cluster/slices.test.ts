import { spawn } from "node:child_process";
import { createPublicKey, sign, X509Certificate } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { sliceUser } from "../../src/api/peering-names.ts";
import { newKey } from "../../src/util/certificates/x509.ts";
import type { Cluster } from "../support/cluster.ts";
import { eventually, eventuallyFails } from "../support/eventually.ts";
import { credentialIn, kubeconfigOf } from "../support/peered-accounts.ts";
import { consumerId, controllerUser, providerId, usePeeredClusters } from "../support/peered.ts";
import { aPod, conditionOf, isReady } from "../support/pods.ts";
import {
  aged,
  aSlice,
  aTenant,
  authentication,
  bind,
  defineKind,
  isGranted,
  requestFor,
  slices,
  tenantNamespace,
} from "../support/slices.ts";

// The tests follow one peering through its life, in order.

const mypool = `apiVersion: authentication.liqo.io/v1beta1
kind: ResourceSlice
metadata:
  annotations:
    liqo.io/create-virtual-node: "true"
  creationTimestamp: null
  labels:
    liqo.io/remote-cluster-id: cool-firefly
    liqo.io/remoteID: cool-firefly
    liqo.io/replication: "true"
  name: mypool
  namespace: liqo-tenant-cool-firefly
spec:
  class: default
  providerClusterID: cool-firefly
status: {}
`;
const mynode = `apiVersion: offloading.liqo.io/v1beta1
kind: VirtualNode
metadata:
  creationTimestamp: null
  labels:
    liqo.io/remote-cluster-id: cool-firefly
  name: mynode
  namespace: liqo-tenant-cool-firefly
spec:
  clusterID: cool-firefly
  createNode: true
  disableNetworkCheck: false
  kubeconfigSecretRef:
    name: kubeconfig-resourceslice-mypool
  labels:
    liqo.io/provider: kubeadm
    liqo.io/remote-cluster-id: cool-firefly
  resourceQuota:
    hard:
      cpu: "4"
      ephemeral-storage: 20Gi
      memory: 8Gi
      pods: "110"
  storageClasses:
  - storageClassName: liqo
status: {}
`;
const customPool = `apiVersion: authentication.liqo.io/v1beta1
kind: ResourceSlice
metadata:
  name: mypool
  namespace: liqo-tenant-cool-firefly
spec:
  class: custom-class
  providerClusterID: cool-firefly
`;

const defaults = { cpu: "4", memory: "8Gi", pods: "110", "ephemeral-storage": "20Gi" };
const quotaName = "mypool-c34af51dd912";
const gpu = "nvidia.com/gpu";
const link = `kubeconfig-controlplane-${providerId}`;
const outbound = { "liqo.io/replication": "true", "liqo.io/remoteID": providerId };
const inbound = { "liqo.io/replicated": "true", "liqo.io/remote-cluster-id": consumerId };

let home: Cluster, away: Cluster, asTenant: Cluster;
let shop: { home: Cluster; twin: Cluster };
let keyFile: string;

const peered = usePeeredClusters(
  {
    consumer: { flags: ["--replicate=example.test/v1/widgets,example.test/v1/gadgets:Local:Outgoing"] },
    provider: { flags: ["--tenant-ceiling=cpu=10", "--cluster-labels=region=north"] },
  },
  async ({ consumer, provider, bed }) => {
    const rules = [{ apiGroups: ["example.test"], resources: ["*"], verbs: ["*"] }];
    for (const cluster of [consumer, provider]) {
      await Promise.all([defineKind(cluster, "Widget", { status: {} }), defineKind(cluster, "Gadget")]);
      await cluster.create({
        apiVersion: "rbac.authorization.k8s.io/v1",
        kind: "ClusterRole",
        metadata: { name: "things" },
        rules,
      });
    }
    [home, away] = await Promise.all([tenantNamespace(consumer, providerId), tenantNamespace(provider, consumerId)]);
    await bind(home, "things", "things", { kind: "User", name: controllerUser });
    await bind(away, "things", "things", { kind: "User", name: consumerId });
    await peered.cli(["authenticate", peered.remote()]);
    asTenant = (await peered.withSecret(link)).in(away.namespace!);
    writeFileSync((keyFile = bed.path("spare.key")), newKey());
  },
);

const apply = (input: string) => peered.consumer.kubectl(["apply", "-f", "-"], { input });
const resize = (name: string, resources) => home.patch(slices, name, { spec: { resources } });
const setTenant = (tenantCondition: string) => away.patch("tenants", consumerId, { spec: { tenantCondition } });
const aThing = (kind: string, name: string, metadata = {}) => ({
  apiVersion: "example.test/v1",
  kind,
  metadata: { name, labels: outbound, ...metadata },
  spec: { size: 1 },
});

/** Waits until the object holds these values. */
function shows(cluster: Cluster, plural: string, name: string, values) {
  return cluster.waitFor(plural, name, (object) => expect(object).toMatchObject(values));
}

function isDenied(cluster: Cluster, name: string, type: string, message: string) {
  const denial = { status: "Denied", message: expect.stringContaining(message) };
  return cluster.waitFor(slices, name, (slice) => expect(conditionOf(slice, type)).toMatchObject(denial));
}

async function remove(cluster: Cluster, plural: string, ...names: string[]) {
  await Promise.all(names.map((name) => cluster.delete(plural, name)));
  for (const name of names) await cluster.waitForDeletion(plural, name);
}

async function runPod(name: string, requests = {}) {
  const container = { resources: { requests, limits: requests } };
  await shop.home.create(aPod(name, { node: "mypool", container }));
  return shop.home.waitFor("pods", name, isReady);
}

async function certificateIn(secret: string) {
  return new X509Certificate(credentialIn(await home.waitFor("secrets", secret)).cert!);
}

describe("the replicator", () => {
  test("a labelled object gets a replica in the peer's tenant namespace, and no other does", async () => {
    await home.create(aThing("Widget", "unlabelled", { labels: {} }));
    await home.create(aThing("Widget", "elsewhere", { labels: { ...outbound, "liqo.io/remoteID": "other" } }));
    await home.create(aThing("Widget", "shared", { labels: { ...outbound, colour: "red" } }));
    const replica = await away.waitFor("widgets", "shared");
    expect(replica.metadata.labels).toEqual({
      colour: "red",
      "liqo.io/replication": "false",
      "liqo.io/replicated": "true",
      "liqo.io/originID": consumerId,
      "liqo.io/remoteID": providerId,
      "liqo.io/remote-cluster-id": consumerId,
    });
    expect((await peered.provider.list("widgets")).map(({ metadata }) => metadata.name)).toEqual(["shared"]);
  });

  test("under Shared ownership the spec goes out and the status comes home", async () => {
    await home.patch("widgets", "shared", { spec: { size: 2 } });
    await away.patch("widgets", "shared/status", { status: { made: 2 } });
    await shows(away, "widgets", "shared", { spec: { size: 2 } });
    await shows(home, "widgets", "shared", { status: { made: 2 } });
    await home.patch("widgets", "shared/status", { status: { made: 9 } });
    await shows(home, "widgets", "shared", { status: { made: 2 } });
  });

  test("a replica that is edited or deleted is repaired", async () => {
    const { metadata } = await away.patch("widgets", "shared", { spec: { size: 7 } });
    await shows(away, "widgets", "shared", { spec: { size: 2 } });
    await away.delete("widgets", "shared");
    const again = await away.waitFor("widgets", "shared");
    expect([again.metadata.uid === metadata.uid, again.spec]).toEqual([false, { size: 2 }]);
  });

  test("an object of the peer's own is left alone, and the clash is reported", async () => {
    const theirs = await away.create(aThing("Widget", "taken", { labels: {} }));
    await home.create(aThing("Widget", "taken"));
    await eventually(async () => expect((await home.events("taken"))[0].message).toContain("is not ours"));
    await remove(home, "widgets", "taken");
    expect(await away.get("widgets", "taken")).toEqual(theirs);
  });

  test("a replica goes with its source's label, before its source, or when it has none", async () => {
    await home.patch("widgets", "unlabelled", { metadata: { labels: outbound } });
    const { metadata } = await away.waitFor("widgets", "unlabelled");
    await home.patch("widgets", "unlabelled", { metadata: { labels: { "liqo.io/replication": null } } });
    await away.waitForDeletion("widgets", "unlabelled");
    await remove(home, "widgets", "shared");
    expect(await away.get("widgets", "shared")).toBeUndefined();
    await away.create(aThing("Widget", "orphan", { labels: metadata.labels }));
    await away.waitForDeletion("widgets", "orphan");
  });

  test("the peer's refusal is reported, and outlasted", async () => {
    await away.delete("rolebindings", "things");
    await eventuallyFails(() => asTenant.list("widgets"), "403");
    await home.create(aThing("Widget", "barred"));
    await eventually(async () => expect((await home.events("barred"))[0].message).toContain("is forbidden"));
    await bind(away, "things", "things", { kind: "User", name: consumerId });
    await away.waitFor("widgets", "barred");
  });

  test("a kind is held back until its phase", async () => {
    // The finalizer's removal shows that the replicator has looked at it.
    const metadata = { finalizers: ["crdreplicator.liqo.io/resource"] };
    await home.create({ ...aThing("Gadget", "local", metadata), status: { made: 1 } });
    await home.waitFor("gadgets", "local", ({ metadata }) => !metadata.finalizers);
    expect(await away.list("gadgets")).toEqual([]);
  });
});

describe("a slice of the default class", () => {
  test("becomes a Quota, a VirtualNode and a Ready node with the default grant", async () => {
    await apply(mypool);
    const node = await peered.consumer.waitFor("nodes", "mypool", isReady);
    expect(node.status.allocatable).toMatchObject(defaults);
    expect(node.metadata.labels).toMatchObject({ region: "north", "liqo.io/remote-cluster-id": providerId });
    expect((await away.get("quotas", quotaName)).spec).toEqual({
      user: quotaName,
      resources: defaults,
      limitsEnforcement: "None",
    });
    expect(await peered.consumer.kubectl(["get", `${slices},virtualnodes.offloading.liqo.io`, "-A"])).toMatch(
      /AUTHENTICATION +RESOURCES +AGE\n.*mypool +Accepted +Accepted[^]*CLUSTERID +CREATE NODE +AGE\n.*mypool +cool-firefly +true/,
    );
  });

  test("has a key and a subject of its own", async () => {
    const [own, control] = [await certificateIn("kubeconfig-resourceslice-mypool"), await certificateIn(link)];
    expect([own.subject, control.subject]).toEqual([`O=${consumerId}\nCN=${quotaName}`, `O=liqo.io\nCN=${consumerId}`]);
    expect(own.publicKey.equals(control.publicKey)).toBe(false);
  });

  test("starts the phase Outgoing, in which a kind under Local ownership sends its status too", async () => {
    await shows(away, "gadgets", "local", { spec: { size: 1 }, status: { made: 1 } });
    await away.patch("gadgets", "local", { status: { made: 9 } });
    await shows(away, "gadgets", "local", { status: { made: 1 } });
    expect((await home.get("gadgets", "local")).status).toEqual({ made: 1 });
  });

  test("shows in each side's ForeignCluster", async () => {
    const ready = (...types: string[]) => ({
      enabled: true,
      conditions: types.map((type) => ({ type, status: "Ready" })),
    });
    const status = {
      role: "Provider",
      tenantNamespace: { local: home.namespace, remote: away.namespace },
      conditions: [{ type: "APIServerStatus", status: "Established" }],
      modules: {
        networking: { enabled: false },
        authentication: ready("AuthIdentityControlPlaneStatus"),
        offloading: ready("OffloadingVirtualNodeStatus", "OffloadingNodeStatus"),
      },
    };
    await shows(peered.consumer, "foreignclusters", providerId, { status });
    await shows(peered.provider, "foreignclusters", consumerId, {
      status: { role: "Consumer", modules: { authentication: ready("AuthTenantStatus") } },
    });
  });

  test("is resized, and its extended resources are advertised exactly", async () => {
    for (const count of [1, 4]) {
      await resize("mypool", { cpu: "6", [gpu]: count });
      const { spec } = await shows(away, "quotas", quotaName, { spec: { resources: { cpu: "6", [gpu]: count } } });
      expect(spec.resources).toEqual({ ...defaults, cpu: "6", [gpu]: count });
      await shows(peered.consumer, "nodes", "mypool", { status: { allocatable: { cpu: "6", [gpu]: `${count}` } } });
    }
  });

  test("tells both sides what its pods use", async () => {
    const [{ metadata }] = await peered.provider.list("nodes");
    const devices = { [gpu]: "4" };
    await peered.provider.patch("nodes", `${metadata.name}/status`, {
      status: { capacity: devices, allocatable: devices },
    });
    shop = await peered.offload("shop");
    await runPod("trainer", { cpu: "5", [gpu]: "4" });
    const status = { used: { cpu: "5", pods: "1", [gpu]: "4" } };
    await shows(away, "quotas", quotaName, { status });
    await shows(home, slices, "mypool", { status });
  });

  test("keeps its grant when it asks for more than the ceiling", async () => {
    await resize("mypool", { cpu: "11" });
    const message = expect.stringMatching(/^not resized: cpu=11 is beyond this tenant's ceiling of 10/);
    await shows(home, slices, "mypool", { status: { message, resources: { cpu: "6" } } });
    expect((await away.get("quotas", quotaName)).spec).toMatchObject({ resources: { cpu: "6" } });
  });

  test("is denied beyond the ceiling, under which the pods of a shrunk slice still count", async () => {
    await resize("mypool", { cpu: "1" });
    await shows(home, slices, "mypool", { status: { resources: { cpu: "1" } } });
    await home.create(aSlice("second", { resources: { cpu: "6" } }));
    await isDenied(home, "second", "Resources", "ceiling of 10, of which its other slices have 5");
    expect(await away.list("quotas")).toHaveLength(1);

    await away.patch("tenants", consumerId, { metadata: { annotations: { "twinlet.dev/ceiling": "cpu=12" } } });
    await home.waitFor(slices, "second", isGranted);
    await resize("mypool", { cpu: "6" });
    await shows(peered.consumer, "nodes", "mypool", { status: { allocatable: { cpu: "6" } } });
    expect(await home.get("virtualnodes", "second")).toBeUndefined();
  });

  test("loses its grant with its replication label", async () => {
    await home.patch(slices, "second", { metadata: { labels: { "liqo.io/replication": "false" } } });
    await away.waitForDeletion("quotas", sliceUser("second", consumerId));
    const message = "the slice reaches no provider without the label liqo.io/replication=true";
    await home.waitFor(slices, "second", ({ status }) => expect(status).toEqual({ message }));
    await remove(home, slices, "second");
  });
});

describe("certificates", () => {
  const sliceSecret = "kubeconfig-resourceslice-mypool";

  /** Makes the change, and waits until the user's requests carry a new certificate of full lifetime. */
  async function renewal(secret: string, user: string, change: () => Promise<unknown>) {
    const before = await certificateIn(secret);
    await change();
    const after = await eventually(async () => {
      const now = await certificateIn(secret);
      expect(now.serialNumber).not.toBe(before.serialNumber);
      expect(Date.parse(now.validTo)).toBeGreaterThan(Date.now() + 24 * 3600_000);
      return now;
    });
    const id = `X509SHA256=${after.fingerprint256.replaceAll(":", "").toLowerCase()}`;
    // The oldest Kubernetes does not log which certificate a request came with.
    const isUsed = async () =>
      peered.bed.isOldest("provider") || JSON.stringify(await peered.provider.audit(user)).includes(id);
    return { before, after, isUsed };
  }

  test("both kinds are renewed when due, and offloading goes on with the new ones", async () => {
    const ageing = async (cluster: Cluster, plural: string, name: string, part: string) => {
      const signedCRT = await aged(peered.provider, (await cluster.get(plural, name))[part].authParams.signedCRT);
      await cluster.patch(plural, name, { [part]: { authParams: { signedCRT } } });
    };
    const [control, slice] = await Promise.all([
      renewal(link, consumerId, () => ageing(home, "identities", `controlplane-${providerId}`, "spec")),
      renewal(sliceSecret, quotaName, () => ageing(away, slices, "mypool/status", "status")),
    ]);
    // A credential is looked at again only when a request needs it.
    let round = 0;
    await eventually(async () => {
      await home.patch("gadgets", "local", { spec: { size: ++round } });
      await shop.home.patch("pods", "trainer", { metadata: { labels: { round: `${round}` } } });
      return (await control.isUsed()) && slice.isUsed();
    });
    await peered.offload("later");
    await runPod("later");
    expect((await shop.home.get("pods", "trainer")).status.phase).toBe("Running");
    await eventually(async () => expect([...(await home.list("renews")), ...(await away.list("renews"))]).toEqual([]));
  });

  test.for([
    [`controlplane-${providerId}`, consumerId],
    ["resourceslice-mypool", quotaName],
  ])("an annotation renews Identity %s at once", async ([identity, user]) => {
    const metadata = { annotations: { "liqo.io/renew": "true" } };
    const { before, after } = await renewal(`kubeconfig-${identity}`, user, () =>
      home.patch("identities", identity, { metadata }),
    );
    expect([after.subject, after.publicKey.equals(before.publicKey)]).toEqual([before.subject, true]);
    await home.waitFor("identities", identity, ({ metadata }) => !metadata.annotations?.["liqo.io/renew"]);
  });

  test("a slice whose key is deleted gets another", async () => {
    const { before, after } = await renewal(sliceSecret, quotaName, () =>
      home.delete("secrets", "key-resourceslice-mypool"),
    );
    expect(after.publicKey.equals(before.publicKey)).toBe(false);
  });

  test("a change of proxy reaches a certificate's address before its renewal", async () => {
    const stranger = await tenantNamespace(peered.provider, "proxied");
    await stranger.create(aTenant("proxied", await handshake(stranger, "/O=liqo.io/CN=proxied")));
    const { status } = await stranger.waitFor("tenants", "proxied", ({ status }) => !!status?.authParams);
    const proxyURL = "http://127.0.0.1:3128";
    await stranger.patch("tenants", "proxied", { spec: { proxyURL } });
    await shows(stranger, "tenants", "proxied", { status: { authParams: { ...status.authParams, proxyURL } } });
  });
});

async function newNonce(namespace: Cluster) {
  await namespace.delete("secrets", "liqo-nonce");
  const labels = {
    "liqo.io/nonce": "true",
    "liqo.io/remote-cluster-id": namespace.namespace!.replace("liqo-tenant-", ""),
  };
  await namespace.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "liqo-nonce", labels } });
  return (await namespace.waitFor("secrets", "liqo-nonce", ({ data }) => !!data?.nonce)).data.nonce;
}

async function handshake(namespace: Cluster, subject: string) {
  const key = readFileSync(keyFile);
  return {
    publicKey: btoa(createPublicKey(key).export({ type: "spki", format: "pem" }).toString()),
    signature: sign("sha256", Buffer.from(await newNonce(namespace), "base64"), key).toString("base64"),
    csr: await requestFor(subject, keyFile),
  };
}

describe("a handshake", () => {
  test.for([
    ["replaced", "/O=liqo.io/CN=replaced", "spec.signature is not this cluster's nonce"],
    ["renamed", `/O=liqo.io/CN=${consumerId}`, "subject must be exactly CN=renamed, O=liqo.io"],
    ["grouped", "/O=liqo.io/O=operators/CN=grouped", "subject must be exactly"],
  ])("earns no certificate and no rights when its nonce or subject is %s", async ([id, subject, reason]) => {
    const stranger = await tenantNamespace(peered.provider, id);
    const spec = await handshake(stranger, subject);
    if (id === "replaced") await newNonce(stranger);
    await stranger.create(aTenant(id, spec));
    const message = expect.stringContaining(reason);
    const { status } = await shows(stranger, "tenants", id, { status: { message } });
    expect([status.authParams, await stranger.list("rolebindings")]).toEqual([undefined, []]);
    const conditions = [{ status: "NotReady", message }];
    await shows(peered.provider, "foreignclusters", id, { status: { modules: { authentication: { conditions } } } });
    await stranger.delete("tenants", id);
    await peered.provider.waitForDeletion("foreignclusters", id);
  });

  test("works with the cluster's own key and a signed nonce, as liqoctl does it", async () => {
    const stranger = await tenantNamespace(peered.provider, "classic");
    const labels = { "liqo.io/signed-nonce": "true", "liqo.io/remote-cluster-id": providerId };
    const metadata = { name: "liqo-signed-nonce", labels };
    await home.create({ apiVersion: "v1", kind: "Secret", metadata, data: { nonce: await newNonce(stranger) } });
    const signed = await home.waitFor("secrets", metadata.name, ({ data }) => !!data.signedNonce);
    const { data } = await peered.consumer.in("liqo").get("secrets", "authentication-keys");
    const file = peered.bed.path("cluster.key");
    writeFileSync(file, atob(data.privateKey));
    const csr = await requestFor("/O=liqo.io/CN=classic", file);
    await stranger.create(aTenant("classic", { publicKey: data.publicKey, signature: signed.data.signedNonce, csr }));
    const { status } = await stranger.waitFor("tenants", "classic", ({ status }) => !!status?.authParams);

    const spec = { clusterID: providerId, type: "ResourceSlice", authParams: status.authParams };
    await home.create({ apiVersion: authentication, kind: "Identity", metadata: { name: "classic" }, spec });
    const asClassic = (await peered.withSecret("kubeconfig-classic")).in(stranger.namespace!);
    expect(await asClassic.list(slices)).toEqual([]);
  });
});

describe("an Identity", () => {
  test("leaves a Secret that was made by hand alone", async () => {
    const metadata = { name: "kubeconfig-copy" };
    const secret = await home.create({ apiVersion: "v1", kind: "Secret", metadata });
    const { spec } = await home.get("identities", "classic");
    await home.create({ apiVersion: authentication, kind: "Identity", metadata: { name: "copy" }, spec });
    await shows(home, "identities", "copy", { status: { message: expect.stringContaining("was made by hand") } });
    expect(await home.get("secrets", metadata.name)).toEqual(secret);
  });

  test("is told why the provider refuses its renewal", async () => {
    await home.patch("identities", "classic", { metadata: { annotations: { "liqo.io/renew": "true" } } });
    const event = { reason: "NotRenewed", message: expect.stringContaining("no certificate to renew") };
    await eventually(async () => expect(await home.events("classic")).toMatchObject([event]));
    await remove(home, "identities", "classic", "copy");
    await away.waitForDeletion("renews", "classic");
  });
});

describe("a consumer", () => {
  test("cannot raise its own grant", async () => {
    const resources = { cpu: "99" };
    const asNode = (await peered.withSecret("kubeconfig-resourceslice-mypool")).in(away.namespace!);
    for (const user of [asTenant, asNode]) {
      await expect(user.patch(slices, "mypool/status", { status: { resources } })).rejects.toThrow("403");
      await expect(user.patch("quotas", quotaName, { spec: { resources } })).rejects.toThrow("403");
      await expect(user.patch("tenants", consumerId, { metadata: { annotations: null } })).rejects.toThrow("403");
    }
    await expect(asNode.patch(slices, "mypool", { spec: { resources } })).rejects.toThrow("403");
    await home.patch(slices, "mypool/status", { status: { resources } });
    await shows(home, slices, "mypool", { status: { resources: { cpu: "6" } } });
    expect((await away.get("quotas", quotaName)).spec.resources.cpu).toBe("6");
  });

  test("cannot keep a Quota by orphaning it, or hide a replica", async () => {
    await asTenant.create(
      aSlice(
        "brief",
        {
          resources: { cpu: "1" },
          csr: await requestFor(`/O=${consumerId}/CN=${sliceUser("brief", consumerId)}`, keyFile),
        },
        { labels: inbound },
      ),
    );
    await away.waitFor("quotas", sliceUser("brief", consumerId));
    const owner = { apiVersion: "v1", kind: "ConfigMap", name: "none", uid: "0" };
    for (const metadata of [
      { labels: { "liqo.io/replicated": null } },
      { finalizers: ["example.test/stay"] },
      { ownerReferences: [owner] },
    ])
      await expect(asTenant.patch(slices, "brief", { metadata })).rejects.toThrow(
        `metadata.${Object.keys(metadata)[0]}: `,
      );
    await asTenant.delete(slices, "brief", { propagationPolicy: "Orphan" });
    await away.waitForDeletion("quotas", sliceUser("brief", consumerId));
  });

  test("cannot get past its ceiling by deleting a slice whose pods run on", async () => {
    await home.create(aSlice("passing", { resources: { cpu: "3" } }));
    await home.waitFor(slices, "passing", isGranted);
    const twin = (await peered.withSecret("kubeconfig-resourceslice-passing")).in(shop.twin.namespace!);
    const pod = (name: string) => aPod(name, { container: { resources: { requests: { cpu: "3" } } } });
    await twin.create(pod("lingering"));
    await shows(home, slices, "passing", { status: { used: { cpu: "3" } } });
    await remove(home, slices, "passing");
    await home.create(aSlice("next", { resources: { cpu: "4" } }));
    await isDenied(home, "next", "Resources", "ceiling of 12, of which its other slices have 9");
    await twin.delete("pods", "lingering", { gracePeriodSeconds: 0 });
    await home.waitFor(slices, "next", isGranted);
    await expect(twin.create(pod("late"))).rejects.toThrow(/403 .*Quota/);
    await remove(home, slices, "next");
  });

  test("cannot lift a cordon, which shows on its node", async () => {
    const cordon = (value) => ({ metadata: { annotations: { "liqo.io/cordon": value } } });
    await away.patch(slices, "mypool", cordon("true"));
    await shows(peered.consumer, "nodes", "mypool", { spec: { unschedulable: true } });
    for (const value of [null, "false"])
      await expect(asTenant.patch(slices, "mypool", cordon(value))).rejects.toThrow("it is the provider's to set");
    await expect(asTenant.delete(slices, "mypool")).rejects.toThrow("a cordoned slice stays until its pods have ended");
    await home.patch(slices, "mypool", { ...cordon("false"), spec: { resources: { pods: "100" } } });
    await shows(away, "quotas", quotaName, { spec: { cordoned: true, resources: { pods: "100" } } });

    await away.patch(slices, "mypool", cordon(null));
    await peered.consumer.waitFor("nodes", "mypool", ({ spec }) => !spec.unschedulable);
  });

  test("cannot act in another tenant's namespaces, or the provider's own", async () => {
    const other = await tenantNamespace(peered.provider, "neighbour");
    await other.create(aTenant("neighbour", { authzPolicy: "TolerateNoHandshake" }));
    await other.create({
      apiVersion: "offloading.liqo.io/v1beta1",
      kind: "NamespaceMap",
      metadata: { name: providerId, labels: { "liqo.io/replicated": "true" } },
      spec: { desiredMapping: { shop: "shop-neighbour" } },
    });
    await peered.provider.waitFor("namespaces", "shop-neighbour");
    for (const user of [asTenant, await peered.withSecret("kubeconfig-resourceslice-mypool")]) {
      for (const namespace of [other.namespace!, "shop-neighbour", "liqo", "kube-system", "default"]) {
        await expect(user.in(namespace).list("secrets")).rejects.toThrow("403");
        for (const object of [aSlice("stray", {}, { labels: inbound }), aPod("stray")])
          await expect(user.in(namespace).create(object)).rejects.toThrow(/403 .* cannot create resource/);
      }
      await expect(user.in(away.namespace!).list("secrets")).rejects.toThrow("403");
      await expect(user.list("namespaces")).rejects.toThrow("403");
    }
  });

  test.for([
    ["user", `/O=${consumerId}/CN=admin`],
    ["group", `/O=neighbour/CN=${sliceUser("group", consumerId)}`],
    ["extra-group", `/O=${consumerId}/O=neighbour/CN=${sliceUser("extra-group", consumerId)}`],
  ])("gets no certificate and no Quota for a wrong subject: %s", async ([name, subject]) => {
    const spec = { consumerClusterID: "neighbour", resources: { cpu: "1" }, csr: await requestFor(subject, keyFile) };
    await asTenant.create(aSlice(name, spec, { labels: inbound }));
    await isDenied(away, name, "Authentication", "subject must be exactly");
    const { status } = await away.waitFor(slices, name, ({ status }) => !!status.message && !!status.resources);
    expect([status.authParams, await away.get("quotas", sliceUser(name, consumerId))]).toEqual([undefined, undefined]);

    const renew = { identityType: "ResourceSlice", resourceSliceRef: { name }, csr: spec.csr };
    await asTenant.create({
      apiVersion: authentication,
      kind: "Renew",
      metadata: { name, labels: inbound },
      spec: renew,
    });
    await shows(away, "renews", name, { status: { message: `slice "${name}" has no certificate to renew` } });
    await Promise.all([remove(away, slices, name), remove(away, "renews", name)]);
  });

  test("gets no certificate for a slice whose user is another tenant", async () => {
    const id = sliceUser("twin", consumerId);
    const other = await tenantNamespace(peered.provider, id);
    await other.create(aTenant(id, { authzPolicy: "TolerateNoHandshake" }));
    await other.waitFor("tenants", id, ({ status }) => !!status);
    await home.create(aSlice("twin", { resources: { cpu: "1" } }));
    await isDenied(home, "twin", "Authentication", "is another tenant's");
    await remove(home, slices, "twin");
  });
});

test("a provider cannot add a namespace to the consumer's map, or redirect one", async () => {
  const accepted = (remoteNamespace?: string) => ({ remoteNamespace, phase: "Accepted" });
  await peered.controllers.provider.stop();
  try {
    const currentMapping = {
      "kube-system": accepted("loot"),
      default: accepted(),
      constructor: accepted("loot"),
      later: accepted("loot"),
    };
    await away.patch("namespacemaps", `${providerId}/status`, { status: { currentMapping } });
    await home.waitFor("namespacemaps", providerId, ({ status }) => {
      expect(status.currentMapping).toEqual({
        shop: accepted(`shop-${consumerId}`),
        later: { remoteNamespace: `later-${consumerId}`, phase: "Terminating" },
      });
    });
    const honest = { "kube-system": null, default: null, constructor: null, later: accepted(`later-${consumerId}`) };
    await away.patch("namespacemaps", `${providerId}/status`, { status: { currentMapping: honest } });
  } finally {
    await peered.controllers.provider.start();
  }
});

describe("admission names the field", () => {
  test.for([
    ["spec.resources[cpu]", aSlice("bad", { resources: { cpu: "-1" } })],
    [`spec.resources[${gpu}]`, aSlice("bad", { resources: { [gpu]: "500m" } })],
    ["spec.resources[two words]", aSlice("bad", { resources: { "two words": "1" } })],
    ["metadata.name", aSlice("a".repeat(51))],
    ["metadata.namespace", aSlice("bad", {}, { namespace: "default" })],
    ["spec.providerClusterID", aSlice("bad", { providerClusterID: "other" })],
    ["spec.consumerClusterID", aSlice("bad", { consumerClusterID: "other" })],
    ["metadata.labels[liqo.io/remoteID]", aSlice("bad", {}, { labels: { "liqo.io/remoteID": "other" } })],
    ["spec.clusterID", aTenant(consumerId)],
    ["metadata.namespace", aTenant("other")],
    [
      "metadata.annotations[twinlet.dev/ceiling]",
      aTenant(providerId, {}, { annotations: { "twinlet.dev/ceiling": "cpu" } }),
    ],
  ] as const)("%s", async ([field, object]) => {
    await expect(home.create(object)).rejects.toThrow(`denied the request: ${field}: `);
  });

  test("of a second Tenant, and of a granted slice's class", async () => {
    await expect(away.create(aTenant(consumerId, {}, { name: "again" }))).rejects.toThrow("metadata.name: ");
    await expect(home.patch(slices, "mypool", { spec: { class: "gold" } })).rejects.toThrow("spec.class: ");
  });
});

describe("the end of a slice", () => {
  test("one that no longer asks for anything has the default grant again", async () => {
    await resize("mypool", { cpu: null, pods: null, [gpu]: null });
    await away.waitFor("quotas", quotaName, ({ spec }) => expect(spec.resources).toEqual(defaults));
    await peered.consumer.waitFor("nodes", "mypool", ({ status }) => !status.allocatable[gpu]);
  });

  test("a VirtualNode that is written for it comes and goes alone", async () => {
    await apply(mynode);
    await peered.consumer.waitFor("nodes", "mynode", isReady);
    await remove(home, "virtualnodes", "mynode");
    expect((await peered.consumer.list("nodes")).map(({ metadata }) => metadata.name)).toEqual(["mypool"]);
  });

  test("a drained tenant's is denied and its Quota cordoned, until the tenant is active again", async () => {
    await setTenant("Drained");
    await isDenied(home, "mypool", "Resources", "drained this tenant");
    expect((await away.get("quotas", quotaName)).spec.cordoned).toBe(true);
    await shows(peered.consumer, "nodes", "mypool", { spec: { unschedulable: true } });
    await setTenant("Active");
    await home.waitFor(slices, "mypool", isGranted);
    expect((await away.get("quotas", quotaName)).spec.cordoned).toBeUndefined();
  });

  test("deletion takes its node, credential, replica and Quota, and ends the phase Outgoing", async () => {
    await remove(home, slices, "mypool");
    expect([await peered.consumer.list("nodes"), await away.list(slices)]).toEqual([[], []]);
    await away.waitForDeletion("quotas", quotaName);
    for (const name of ["kubeconfig-resourceslice-mypool", "key-resourceslice-mypool"])
      await home.waitForDeletion("secrets", name);
    await away.waitForDeletion("gadgets", "local");
  });
});

describe("a custom class", () => {
  test("that nobody serves says so", async () => {
    await apply(customPool);
    await shows(home, slices, "mypool", {
      status: {
        message: 'no controller on the provider has answered for the class "custom-class"',
        conditions: [{ type: "Authentication", status: "Accepted" }],
      },
    });
    expect([await away.list("quotas"), await home.list("virtualnodes")]).toEqual([[], []]);
  });

  test("grants all, part or none, as the example controller decides", async ({ onTestFinished }) => {
    const PATH = dirname(peered.bed.binary("kubectl")) + delimiter + process.env.PATH;
    const env = { PATH, KUBECONFIG: peered.provider.kubeconfig, HOME: peered.bed.path("example-home") };
    const example = spawn(process.execPath, ["manifests/examples/slice-class.mjs"], { env, stdio: "ignore" });
    onTestFinished(() => void example.kill());
    const isOffered = async (allocatable) => {
      await shows(peered.consumer, "nodes", "mypool", { status: { allocatable } });
      expect((await away.get("quotas", quotaName)).spec.resources).toEqual(allocatable);
    };
    await isOffered({ cpu: "1", memory: "1Gi", pods: "10" });
    await resize("mypool", { cpu: "5" });
    await isOffered({ cpu: "2", memory: "2Gi", pods: "20" });
    await resize("mypool", { [gpu]: "1" });
    await isDenied(home, "mypool", "Resources", `this class has no ${gpu}`);
    await shows(away, "quotas", quotaName, { spec: { cordoned: true } });
    await shows(peered.consumer, "nodes", "mypool", { spec: { unschedulable: true } });
  });
});

describe("the declarative route, in the other direction", () => {
  test("a slice says that its cluster is not authenticated", async () => {
    await away.create(aSlice("back"));
    await shows(away, slices, "back", { status: { message: expect.stringContaining("is not authenticated with") } });
  });

  test("with no Secret, a source that is deleted does not wait for its replica", async () => {
    await away.create(aSlice("stranded", {}, { finalizers: ["crdreplicator.liqo.io/resource"] }));
    await remove(away, slices, "stranded");
    expect(await home.get(slices, "stranded")).toBeUndefined();
  });

  test("a Tenant with no handshake and a Secret are enough", async () => {
    await home.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: "guest" } });
    const subject = { kind: "ServiceAccount", name: "guest", namespace: home.namespace };
    await bind(home, "liqo-binding-liqo-remote-controlplane", "liqo-remote-controlplane", subject);
    await home.create(aTenant(providerId, { authzPolicy: "TolerateNoHandshake" }));
    const metadata = {
      name: "by-hand",
      labels: { "liqo.io/identity-type": "ControlPlane", "liqo.io/remote-cluster-id": consumerId },
      annotations: { "liqo.io/remote-tenant-namespace": home.namespace },
    };
    const kubeconfig = readFileSync(await kubeconfigOf(peered.consumer, home.namespace!, "guest"), "utf8");
    await away.create({ apiVersion: "v1", kind: "Secret", metadata, stringData: { kubeconfig } });
    await away.waitFor(slices, "back", isGranted);
    await away.waitFor("secrets", "kubeconfig-resourceslice-back");
    expect((await home.get("tenants", providerId)).status).toEqual({ tenantNamespace: home.namespace });
    await shows(peered.consumer, "foreignclusters", providerId, { status: { role: "ConsumerAndProvider" } });
  });

  test("neither side can touch the other's own requests", async () => {
    await expect(asTenant.patch(slices, "back", { spec: { resources: { cpu: "9" } } })).rejects.toThrow(
      "only its own replicas",
    );
    await expect(asTenant.delete(slices, "back")).rejects.toThrow("only its own replicas");
  });

  test("a drain leaves the binding that was made by hand", async () => {
    const before = await home.get("rolebindings", "liqo-binding-liqo-remote-controlplane");
    await home.patch("tenants", providerId, { spec: { tenantCondition: "Drained" } });
    await isDenied(away, "back", "Resources", "drained");
    await home.patch("tenants", providerId, { spec: { tenantCondition: "Active" } });
    await away.waitFor(slices, "back", isGranted);
    expect(await home.get("rolebindings", before.metadata.name)).toEqual(before);
  });

  test("the Secret outlasts the last replica", async () => {
    await away.delete("secrets", "by-hand");
    expect((await away.get("secrets", "by-hand")).metadata.finalizers).toEqual(["crdreplicator.liqo.io/operator"]);
    await remove(away, slices, "back");
    await away.waitForDeletion("secrets", "by-hand");
    expect(await home.get(slices, "back")).toBeUndefined();
  });
});

test("a deleted Tenant loses its rights and its twins", async () => {
  await away.delete("tenants", consumerId);
  await isDenied(away, "mypool", "Authentication", "no Tenant");
  await eventuallyFails(() => asTenant.list(slices), "403");
  await eventually(async () => expect(await shop.twin.list("rolebindings")).toEqual([]));
});
