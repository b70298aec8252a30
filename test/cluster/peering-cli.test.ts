import { createPublicKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { homeVolume } from "../../src/translate/volume.ts";
import type { Cluster } from "../support/cluster.ts";
import { eventually, eventuallySucceeds } from "../support/eventually.ts";
import { kubeconfigOf } from "../support/peered-accounts.ts";
import { consumerId, providerId, usePeeredClusters } from "../support/peered.ts";

// The tests follow one peering through its life, in order.

let before: string[][];
const peered = usePeeredClusters({}, async ({ consumer }) => {
  for (const name of ["shop", "blog"]) {
    const namespace = await consumer.createNamespace(name, { team: "web" });
    await namespace.waitFor("configmaps", "kube-root-ca.crt");
  }
  before = await listings();
});

const slices = "resourceslices.authentication.liqo.io";
const patience = "--timeout=1m";
const toProvider = `--remote-cluster-id=${providerId}`;
const toConsumer = `--remote-cluster-id=${consumerId}`;
const tenantNamespace = `liqo-tenant-${providerId}`;
const onProvider = (...args: string[]) => peered.cli(args, { on: "provider" });
const unpeer = (...flags: string[]) => peered.cli(["unpeer", peered.remote(), ...flags]);
const listings = () => Promise.all([everythingIn(peered.consumer), everythingIn(peered.provider)]);
const isReady = (node) => node.status.conditions.some(({ type, status }) => type === "Ready" && status === "True");

/** Every stored object but events. */
async function everythingIn(cluster: Cluster) {
  const { groups } = await cluster.request("GET", "/apis");
  const roots = ["/api/v1", ...groups.map((group) => `/apis/${group.preferredVersion.groupVersion}`)];
  const names: string[] = [];
  for (const root of roots) {
    for (const { name, kind, verbs } of (await cluster.request("GET", root)).resources) {
      if (kind === "Event" || !verbs.includes("watch")) continue;
      const { items } = await cluster.request("GET", `${root}/${name}`);
      names.push(...items.map(({ metadata }) => `${kind} ${metadata.namespace ?? ""}/${metadata.name}`));
    }
  }
  return names.sort();
}

/** The garbage collector follows a deletion after a moment. */
function expectNothingLeft() {
  return eventually(async () => expect(await listings()).toEqual(before), { timeoutMs: 20_000 });
}

/** A busy machine may need more time to get as far as that wait, so each run gets a second more. */
function expectTimeOut(args: string[], awaited: string) {
  let seconds = 0;
  return eventually(async () => {
    const { code, stderr } = await peered.tryCli([...args, `--timeout=${++seconds}s`]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(`gave up after ${seconds} s waiting for ${awaited}`)]);
  });
}

async function runPod() {
  const containers = [{ name: "web", image: "web", resources: { requests: { cpu: "250m" } } }];
  const spec = {
    containers,
    nodeSelector: { "kubernetes.io/hostname": providerId },
    terminationGracePeriodSeconds: 1,
  };
  await peered.consumer.in("shop").create({ apiVersion: "v1", kind: "Pod", metadata: { name: "web" }, spec });
  await peered.consumer.in("shop").waitFor("pods", "web", ({ status }) => status.phase === "Running");
}

function claim(name: string) {
  const spec = { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Mi" } } };
  return { apiVersion: "v1", kind: "PersistentVolumeClaim", metadata: { name }, spec };
}

describe("peer", () => {
  test("says what it waits for when the provider's controller is down", async () => {
    await peered.controllers.provider.stop();
    await expectTimeOut(["peer", peered.remote()], "the provider's nonce");
    await peered.controllers.provider.start();
  });

  test("goes on from there to a Ready node, and ignores the fabric's flags with one notice", async () => {
    const flags = ["--cpu=6", "--resource=example.com/fpga=2", "--mtu=1400", "--in-band", "--global-labels=by=me"];
    const { code, stdout, stderr } = await peered.tryCli(["peer", peered.remote(), patience, ...flags]);
    expect(stderr.match(/^(?!Waiting).+/gm)).toEqual([
      "Note: twinlet has no network fabric, so it ignores --in-band, --mtu",
    ]);
    expect(stdout.trim().split("\n")).toEqual([
      `${providerId} has accepted ${consumerId} as a tenant`,
      `Stored the credential for ${providerId}`,
      `${providerId} grants ResourceSlice ${providerId} cpu=6, ephemeral-storage=20Gi, example.com/fpga=2, memory=8Gi, pods=110`,
      `Node ${providerId} is Ready`,
    ]);
    expect(code).toBe(0);
    const node = await peered.consumer.get("nodes", providerId);
    expect(isReady(node)).toBe(true);
    expect(node.status.capacity).toMatchObject({ cpu: "6", "example.com/fpga": "2" });
    expect((await peered.tenantAway().get("tenants", consumerId)).metadata.labels.by).toBe("me");
  });

  test("uses a key for this provider alone", async () => {
    const publicKeyIn = ({ data }) => createPublicKey(atob(data.privateKey)).export({ type: "spki", format: "pem" });
    const offered = atob((await peered.tenantAway().get("tenants", consumerId)).spec.publicKey);
    expect(offered).toBe(publicKeyIn(await peered.tenantAtHome().get("secrets", "twinlet-peer-key")));
    expect(offered).not.toBe(publicKeyIn(await peered.consumer.in("liqo").get("secrets", "authentication-keys")));
  });

  test("changes nothing when run again", async () => {
    const versions = async () =>
      [
        await peered.tenantAway().get("tenants", consumerId),
        await peered.tenantAtHome().get("identities", `controlplane-${providerId}`),
        await peered.tenantAtHome().get(slices, providerId),
      ].map(({ metadata }) => [metadata.uid, metadata.generation]);
    const first = await versions();
    expect(await peered.peer()).toMatch(/already a tenant[^]*cpu=6[^]*is Ready/);
    expect(await peered.cli(["auth", peered.remote()])).toContain("already a tenant");
    expect(await versions()).toEqual(first);
  });

  test("does not take the last verdict for the answer to a new request, however long that takes", async () => {
    await peered.controllers.provider.stop();
    // Longer than a provider is given whose verdicts do not name their request.
    const { code, stderr } = await peered.tryCli(["peer", peered.remote(), "--memory=2Gi", "--timeout=7s"]);
    await peered.controllers.provider.start();
    expect([code, stderr]).toEqual([1, expect.stringContaining("gave up after 7 s")]);
    expect(await peered.peer(["--memory=2Gi"])).toContain("memory=2Gi");
  });

  test("resizes the slice, and keeps the amounts that are not named", async () => {
    expect(await peered.peer(["--memory=1Gi"])).toMatch(/cpu=6, .*memory=1Gi/);
  });
});

describe("create", () => {
  test("-o prints a slice, and makes none", async () => {
    const args = ["create", "resourceslice", "mypool", "--remote-cluster-id", providerId];
    const printed = parse(await peered.cli([...args, "-o", "yaml"]));
    expect(printed).toEqual({
      apiVersion: "authentication.liqo.io/v1beta1",
      kind: "ResourceSlice",
      metadata: {
        annotations: { "liqo.io/create-virtual-node": "true" },
        labels: {
          "liqo.io/remote-cluster-id": providerId,
          "liqo.io/remoteID": providerId,
          "liqo.io/replication": "true",
        },
        name: "mypool",
        namespace: tenantNamespace,
      },
      spec: { class: "default", providerClusterID: providerId },
    });
    expect(JSON.parse(await peered.cli([...args, "-ojson"]))).toEqual(printed);
    expect(await peered.tenantAtHome().get(slices, "mypool")).toBeUndefined();
  });

  test("a slice is granted, with no node if none is wanted", async () => {
    expect(await peered.cli(["create", "rs", "mypool", toProvider, "--no-virtual-node"])).toContain("cpu=4");
    await peered.tenantAway().waitFor("quotas", "mypool-c34af51dd912");
    await peered.tenantAtHome().waitFor("secrets", "kubeconfig-resourceslice-mypool");
    expect(await peered.tenantAtHome().get("virtualnodes", "mypool")).toBeUndefined();
  });

  test.for([
    ["--resource-slice-name=mypool", { cpu: "4", "ephemeral-storage": "20Gi", memory: "8Gi", pods: "110" }],
    ["--kubeconfig-secret-name=kubeconfig-resourceslice-mypool", { cpu: "2", memory: "4Gi", pods: "110" }],
  ] as const)("-o prints the VirtualNode for %s", async ([source, hard]) => {
    const labels = { "liqo.io/remote-cluster-id": providerId };
    expect(parse(await peered.cli(["create", "virtualnode", toProvider, source, "mynode", "-o=yaml"]))).toEqual({
      apiVersion: "offloading.liqo.io/v1beta1",
      kind: "VirtualNode",
      metadata: { labels, name: "mynode", namespace: tenantNamespace },
      spec: {
        clusterID: providerId,
        createNode: true,
        disableNetworkCheck: false,
        kubeconfigSecretRef: { name: "kubeconfig-resourceslice-mypool" },
        labels,
        resourceQuota: { hard },
      },
    });
  });

  test("a new VirtualNode that names its template becomes a Ready node", async () => {
    const flags = [
      "--resource-slice-name=mypool",
      "--vk-options-template=liqo/virtual-kubelet-default",
      "--labels=region=eu",
    ];
    expect(await peered.cli(["create", "vn", "mynode", toProvider, ...flags])).toContain("Node mynode is Ready");
    expect((await peered.consumer.get("nodes", "mynode")).metadata.labels.region).toBe("eu");
    expect(await peered.cli(["create", "vn", "mynode", toProvider, ...flags])).toContain("Node mynode is Ready");
  });

  test("the wait for a class that nobody serves ends, with the slice's message", async () => {
    const args = ["create", "rs", "odd", toProvider, "--class=odd"];
    await expectTimeOut(args, String.raw`${providerId} to grant ResourceSlice odd \(.*class.*odd`);
    await peered.tenantAtHome().delete(slices, "odd");
  });
});

describe("offload", () => {
  test("-o prints a NamespaceOffloading for each namespace, with a term for each selector", async () => {
    const selectors = ["-l", "region in (eu,us),!staging", "--selector", "tier=gold"];
    const printed = await peered.cli(["offload", "ns", "--ns-selector=team=web", ...selectors, "-o", "yaml"]);
    const nodeSelectorTerms = [
      {
        matchExpressions: [
          { key: "region", operator: "In", values: ["eu", "us"] },
          { key: "staging", operator: "DoesNotExist" },
        ],
      },
      { matchExpressions: [{ key: "tier", operator: "In", values: ["gold"] }] },
    ];
    expect(parseAllDocuments(printed).map((document) => document.toJS())).toEqual(
      ["blog", "shop"].map((namespace) => ({
        apiVersion: "offloading.liqo.io/v1beta1",
        kind: "NamespaceOffloading",
        metadata: { name: "offloading", namespace },
        spec: {
          namespaceMappingStrategy: "DefaultName",
          podOffloadingStrategy: "LocalAndRemote",
          clusterSelector: { nodeSelectorTerms },
        },
      })),
    );
  });

  test("says so if no provider is selected, and ends with the twins once one is", async () => {
    const { code, stderr } = await peered.tryCli(["offload", "namespace", "shop", "-l", "region=moon", patience]);
    expect([code, stderr]).toEqual([0, expect.stringContaining("selects no provider")]);
    const output = await peered.cli([
      "offload",
      "namespace",
      "shop",
      "blog",
      "--pod-offloading-strategy=Remote",
      patience,
    ]);
    expect(output).toContain(`Offloaded namespace shop as shop-${consumerId}`);
    for (const name of ["shop", "blog"])
      expect(await peered.provider.get("namespaces", `${name}-${consumerId}`)).toBeDefined();
  });

  test("info shows what a pod uses of the grant, on both sides", async () => {
    await runPod();
    await peered.tenantAtHome().waitFor(slices, providerId, ({ status }) => status.used?.cpu === "250m");

    expect(await peered.cli(["info", "peer"])).toMatch(/consuming, accepted\n.*GRANTED +USED\n +cpu +6 +250m\n/);
    const report = JSON.parse(await onProvider("info", "peer", consumerId, "-o", "json"))[consumerId];
    expect(report.info).toMatchObject({ role: "Consumer", tenantCondition: "Active" });
    expect(report.authentication.resourceSlices[0]).toMatchObject({
      action: "Providing",
      resources: { cpu: "6" },
      used: { cpu: "250m", pods: "1" },
    });
    const path = "authentication.resourceslices.0.resources.example.com/fpga";
    expect(await peered.cli(["info", "peer", providerId, "-g", path])).toBe("2\n");
  });

  test("info sums up the cluster", async () => {
    expect(await peered.cli(["info"])).toMatch(
      /led by consumer-controller-0[^]*cool-firefly +Provider +Healthy +Healthy/,
    );
    expect(await peered.cli(["-v", "info", "--get", "clusterid"])).toBe(`${consumerId}\n`);
  });

  test("unoffload changes nothing unless confirmed, and names the data that it keeps", async () => {
    const twin = `blog-${consumerId}`;
    await peered.provider.in(twin).create(claim("posts"));
    const homeClaim = { ...claim("posts"), metadata: { namespace: "blog", name: "posts", uid: "posts" } };
    const storageClass = { metadata: { name: "liqo" }, provisioner: "liqo.io/storage", reclaimPolicy: "Retain" };
    const volume = homeVolume(homeClaim, storageClass, { namespace: twin, name: "posts", made: true }, providerId);
    await peered.consumer.create({
      apiVersion: "v1",
      kind: "PersistentVolume",
      ...volume,
      metadata: { ...volume.metadata, finalizers: [] },
    });

    const refused = await peered.tryCli(["unoffload", "namespace", "blog"], { input: "yes\n" });
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("pass --skip-confirm")]);
    expect(
      (await peered.consumer.in("blog").get("namespaceoffloadings", "offloading")).metadata.deletionTimestamp,
    ).toBeUndefined();

    const args = ["unoffload", "namespace", "blog", "--skip-confirm"];
    expect(await peered.cli(args)).toContain(`Kept volume claim ${twin}/posts on ${providerId}`);
    expect(
      (await peered.provider.in(twin).get("persistentvolumeclaims", "posts")).metadata.deletionTimestamp,
    ).toBeUndefined();
    await peered.consumer.delete("persistentvolumes", volume.metadata.name);
    await peered.consumer.waitForDeletion("persistentvolumes", volume.metadata.name);
    expect(await peered.cli(args)).toMatch(new RegExp(`^Namespace blog is not offloaded\nKept namespace ${twin} on`));
  });

  test("a twin that cannot be made fails the command, with the provider's reason", async () => {
    const { code, stderr } = await peered.tryCli([
      "offload",
      "ns",
      "blog",
      "--remote-namespace-name=kube-public",
      patience,
    ]);
    expect(stderr).toMatch(/namespace blog has no twin on cool-firefly: .*kube-public/);
    expect(code).toBe(1);
    await peered.cli(["unoffload", "ns", "blog", "--skip-confirm"]);
  });
});

describe("on the provider", () => {
  const cordonIs = (node: string, wanted: boolean) =>
    peered.consumer.waitFor("nodes", node, ({ spec }) => Boolean(spec.unschedulable) === wanted);

  test("cordon and uncordon of a slice show on its node", async () => {
    await onProvider("cordon", "resourceslice", "mypool", toConsumer, "--skip-confirm");
    await cordonIs("mynode", true);
    expect(await peered.cli(["info", "peer"])).toContain("ResourceSlice mypool: consuming, accepted, cordoned");
    await onProvider("uncordon", "rs", "mypool", toConsumer, "--skip-confirm");
    await cordonIs("mynode", false);
  });

  test("cordon and uncordon of a tenant show on its nodes", async () => {
    expect(await onProvider("cordon", "tenant", consumerId, "--skip-confirm")).toContain("is Cordoned");
    expect(await onProvider("cordon", "tenant", consumerId)).toContain("is already Cordoned");
    await cordonIs(providerId, true);
    await onProvider("uncordon", "tenant", consumerId);
    await cordonIs(providerId, false);
  });

  test("a drained tenant's slices are denied until it is activated, and uncordon does not do that", async () => {
    expect((await peered.tryCli(["drain", "tenant", consumerId], { on: "provider" })).code).toBe(2);
    await onProvider("drain", "tenant", consumerId, "--skip-confirm");
    await onProvider("uncordon", "tenant", consumerId);
    const verdictIs = (wanted: string) =>
      peered
        .tenantAtHome()
        .waitFor(
          slices,
          providerId,
          ({ status }) => status.conditions.find(({ type }) => type === "Resources").status === wanted,
        );
    await verdictIs("Denied");
    const denied = await peered.tryCli(["peer", peered.remote()]);
    expect([denied.code, denied.stderr]).toEqual([1, expect.stringMatching(/has denied ResourceSlice .*drained/i)]);

    await onProvider("activate", "tenant", consumerId);
    await verdictIs("Accepted");
    expect(await peered.peer()).toContain("is Ready");
  });
});

test.for([
  [["peer"], "name the provider with --remote-kubeconfig"],
  [["peer", "--remote-kubeconfig=/missing"], "does not exist"],
  [["peer", "--remote-context=missing"], 'there is no context "missing"'],
  [["info", "--user=missing"], 'there is no user "missing"'],
  [["info", "-n", "default"], "has no cluster ID in namespace default"],
  [["info", "peer", "nobody"], `there is no peer nobody; the peers are: ${providerId}`],
  [["create", "rs", "a", "--remote-cluster-id=nobody"], "has no tenant namespace for nobody"],
  [["create", "vn", "a", toProvider, "--resource-slice-name=none"], "there is no ResourceSlice none"],
  [["create", "vn", "a", toProvider, "--kubeconfig-secret-name=none"], "there is no Secret none"],
  [["offload", "ns", "none"], "there is no namespace none"],
  [["cordon", "tenant", "nobody"], "there is no tenant nobody"],
  [["cordon", "rs", "mypool", toProvider], "run this on its provider"],
] as const)("%j is refused, with the reason", async ([args, reason]) => {
  const { code, stderr } = await peered.tryCli([...args]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(reason)]);
});

test("a cluster is not peered with itself", async () => {
  const { code, stderr } = await peered.tryCli(["peer", peered.remote("consumer")]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(`both clusters have the ID ${consumerId}`)]);
});

describe("unpeer", () => {
  test("goes on after an interruption, and keeps and names data and others' objects", async () => {
    await peered.tenantAtHome().create({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "notes" } });
    await expectTimeOut(["unpeer", peered.remote()], "the (consumer|provider) to delete");

    const output = await unpeer();
    expect(output).toContain(`Kept namespace blog-${consumerId} on the provider with the data of volume claims posts`);
    expect(output).toContain(`Kept namespace ${tenantNamespace} on the consumer, which holds ConfigMap notes;`);
    expect(await peered.consumer.list("nodes")).toEqual([]);
    expect(await peered.provider.get("namespaces", `shop-${consumerId}`)).toBeUndefined();
    expect(await peered.provider.get("namespaces", `liqo-tenant-${consumerId}`)).toBeUndefined();
  });

  test("leaves nothing in either cluster once told to delete those", async () => {
    await unpeer("--delete-data", "--delete-namespaces");
    await peered.cli(["unoffload", "ns", "shop", "--skip-confirm"]);
    await expectNothingLeft();
    expect(await unpeer()).toBe(`${consumerId} is not a consumer of ${providerId}\n`);
  });

  test("leaves the other direction of a two-way peering working", async () => {
    const back = peered.remote("consumer");
    await Promise.all([peered.peer(), onProvider("peer", back, "--create-virtual-node=false")]);
    expect(await peered.tryCli(["unpeer", peered.remote(), "--delete-namespaces"])).toMatchObject({ code: 2 });
    expect(await unpeer()).toContain("Kept the tenant namespaces");
    expect(await peered.consumer.get("nodes", providerId)).toBeUndefined();
    expect(await onProvider("peer", back, "--create-virtual-node=false", "--cpu=1")).toMatch(
      /already a tenant[^]*cpu=1,/,
    );
    await onProvider("unpeer", back);
    await expectNothingLeft();
  });

  test("ends a peering made from the manual's YAML", async () => {
    const page = readFileSync(new URL("../../docs/peering.md", import.meta.url), "utf8");
    const [away, home] = [...page.matchAll(/```yaml\n([^]*?)```/g)].map(([, text]) =>
      text.replaceAll("office", consumerId).replaceAll("farm", providerId),
    );
    await peered.provider.kubectl(["apply", "-f", "-"], { input: away });
    const kubeconfig = readFileSync(
      await kubeconfigOf(peered.provider, `liqo-tenant-${consumerId}`, `${consumerId}-peer`),
      "utf8",
    );
    await peered.consumer.kubectl(["apply", "-f", "-"], {
      input: home.replace("KUBECONFIG", JSON.stringify(kubeconfig)),
    });
    expect((await peered.consumer.waitFor("nodes", providerId, isReady)).status.capacity.cpu).toBe("6");

    expect(await unpeer()).toContain(
      `on the provider, which holds ServiceAccount ${consumerId}-peer, RoleBinding ${consumerId};`,
    );
    await unpeer("--delete-namespaces");
    await expectNothingLeft();
  });

  test("--force clears the consumer of a provider that is gone", async () => {
    await peered.peer();
    await peered.cli(["offload", "ns", "shop", patience]);
    await runPod();
    peered.bed.processes.stop("provider-apiserver");
    const plain = await peered.tryCli(["unpeer", peered.remote()]);
    expect([plain.code, plain.stderr]).toEqual([1, expect.stringMatching(/cannot reach the provider.*--force/)]);

    expect(await unpeer("--force")).toContain(`Left what is on ${providerId}`);
    await peered.cli(["unoffload", "ns", "shop", "--skip-confirm"]);
    await eventually(async () => expect(await everythingIn(peered.consumer)).toEqual(before[0]), { timeoutMs: 20_000 });
  });

  test("a later run clears a provider that has come back", async () => {
    peered.bed.processes.start("provider-apiserver");
    await eventuallySucceeds(() => peered.provider.request("GET", "/readyz"));
    await peered.controllers.provider.restart();
    await unpeer();
    await expectNothingLeft();
  });
});
