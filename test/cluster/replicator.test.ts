import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { eventually, eventuallyFails } from "../support/eventually.ts";
import { aReplicator, eastName, primaryName, useReplication, westName } from "../support/replication.ts";

const fleet = useReplication();
const plurals = ["configmaps", "deployments", "services", "ingresses"];

const everywhere = (check) => Promise.all(fleet.clusters.map(check));
const partOf = (replicator, cluster) => replicator.status?.clusters.find(({ name }) => name === cluster);
const podsOf = (container, more = {}) => ({
  replicas: 0,
  template: { spec: { containers: [{ name: "web", image: "web:1", ...container }] } },
  ...more,
});

async function replicate(name, spec?) {
  await fleet.primary.create(aReplicator(name, spec));
  return fleet.synced(name);
}

async function change(name, spec) {
  await fleet.primary.patch("replicators", name, { spec });
  return fleet.synced(name);
}

async function remove(name) {
  await fleet.primary.delete("replicators", name);
  await fleet.primary.waitForDeletion("replicators", name);
}

/** Waits until one cluster's condition has this reason, and gives its message. */
async function troubleOn(name, cluster, reason) {
  const has = (replicator) => partOf(replicator, cluster)?.conditions[0].reason === reason;
  return partOf(await fleet.primary.waitFor("replicators", name, has), cluster).conditions[0].message;
}

async function namesIn(cluster, namespace) {
  const lists = await Promise.all([...plurals, "secrets"].map((plural) => cluster.in(namespace).list(plural)));
  return lists.flat().flatMap(({ metadata: { name } }) => (name === "kube-root-ca.crt" ? [] : name));
}

describe.concurrent("a Replicator", () => {
  test("like the example runs on all three clusters, and its status says so", async () => {
    const example = parse(readFileSync(new URL("../../manifests/examples/replicator.yaml", import.meta.url), "utf8"));
    await fleet.primary.create(example);
    await fleet.synced("website");
    await everywhere(async (cluster) => {
      const site = cluster.in("website");
      const deployment = await site.get("deployments", "nginx");
      expect(deployment.spec).toMatchObject(example.spec.deploymentSpec);
      expect(deployment.metadata.managedFields).toContainEqual(
        expect.objectContaining({ manager: "twinlet", operation: "Apply" }),
      );
      expect((await site.get("configmaps", "nginx")).data).toEqual(example.spec.configMapData);
      const selector = deployment.spec.template.metadata.labels;
      expect((await site.get("services", "nginx")).spec).toMatchObject({ ...example.spec.serviceSpec, selector });
      const tls = [{ hosts: ["nginx.example.com"], secretName: "ca-secret" }];
      expect((await site.get("ingresses", "nginx")).spec).toEqual({
        ...example.spec.ingressSpec,
        ingressClassName: "nginx",
        tls,
      });
    });

    // The primary has no nodes.
    const { status } = await fleet.primary.waitFor("replicators", "website", ({ status }) => {
      expect(status.clusters).toMatchObject([
        { name: primaryName, readyReplicas: 0, conditions: [{ type: "Synced", status: "True" }] },
        { name: eastName, readyReplicas: 3, conditions: [{ type: "Synced", status: "True" }] },
        { name: westName, readyReplicas: 3, conditions: [{ type: "Synced", status: "True" }] },
      ]);
    });
    const objects = [
      "ConfigMap nginx",
      "Secret ca-secret",
      "Secret cli-secret",
      "Deployment nginx",
      "Service nginx",
      "Ingress nginx",
    ];
    expect(status.applied.map((row) => `${row.cluster} ${row.kind} ${row.name} ${row.applyStatus}`)).toEqual(
      [primaryName, eastName, westName].flatMap((cluster) => objects.map((object) => `${cluster} ${object} applied`)),
    );
    expect(await fleet.primary.kubectl(["get", "rep", "website"])).toMatch(/SYNCED +AGE\nwebsite +synced /);
  });

  test("that is deleted takes its objects and the namespaces that it made", async () => {
    await replicate("brief");
    await remove("brief");
    await everywhere(async (cluster) => expect(await cluster.get("namespaces", "brief")).toBeUndefined());
  });

  test("brings back a namespace that is deleted", async () => {
    await replicate("uprooted");
    await everywhere(async (cluster) => {
      const before = await cluster.delete("namespaces", "uprooted");
      await cluster.waitFor("namespaces", "uprooted", ({ metadata }) => metadata.uid !== before.metadata.uid);
      await eventually(async () => expect(await namesIn(cluster, "uprooted")).toHaveLength(4));
    });
  });

  test("leaves a target that is removed, and no other", async () => {
    await replicate("fewer");
    const { status } = await change("fewer", { targetCluster: [eastName] });
    expect(status.clusters.map(({ name }) => name)).toEqual([primaryName, eastName]);
    expect(await fleet.west.get("namespaces", "fewer")).toBeUndefined();
    expect(await namesIn(fleet.east, "fewer")).toHaveLength(4);
  });

  test("moves to another namespace", async () => {
    await replicate("mover");
    await change("mover", { replicationNamespace: "moved" });
    await everywhere(async (cluster) => {
      expect(await cluster.get("namespaces", "mover")).toBeUndefined();
      expect(await namesIn(cluster, "moved")).toHaveLength(4);
    });
  });

  test("shares a namespace with a later one, which gets other Secret names and keeps them", async () => {
    const spec = { replicationNamespace: "shared", ingressSecureEnabled: true };
    const [first, second] = [await replicate("first", spec), await replicate("second", spec)];
    const derived = { namespace: "shared", server: "second-ca-secret", client: "second-cli-secret" };
    expect(first.status.secrets).toEqual({ namespace: "shared", server: "ca-secret", client: "cli-secret" });
    expect(second.status.secrets).toEqual(derived);
    const selectors = (await fleet.east.in("shared").list("services")).map(({ spec }) => spec.selector);
    expect(selectors[0]).not.toEqual(selectors[1]);

    await remove("first");
    expect((await fleet.synced("second")).status.secrets).toEqual(derived);
    const left = [...plurals.map(() => "second"), derived.server, derived.client];
    await everywhere(async (cluster) => expect(await namesIn(cluster, "shared")).toEqual(left));
    await remove("second");
    await everywhere(async (cluster) => expect(await cluster.get("namespaces", "shared")).toBeUndefined());
  });

  test("follows the labels of the detectors that it selects", async () => {
    const detectors = fleet.primary.in("plumber-system");
    const label = (tier) => detectors.patch("clusterdetectors", westName, { metadata: { labels: { tier } } });
    await replicate("chosen", { targetCluster: [], targetSelector: { matchLabels: { tier: "edge" } } });
    await detectors.waitFor("clusterdetectors", westName);
    await label("edge");
    await fleet.west.in("chosen").waitFor("ingresses", "chosen");
    await label(null);
    await fleet.west.waitForDeletion("namespaces", "chosen");
    expect(await fleet.east.get("namespaces", "chosen")).toBeUndefined();
  });

  test("keeps a namespace that it found, and one that it made if others use it or its label is gone", async () => {
    await fleet.primary.createNamespace("lodged");
    await replicate("lodged");
    await fleet.east.in("lodged").create({ apiVersion: "v1", kind: "Secret", metadata: { name: "theirs" } });
    await fleet.west.patch("namespaces", "lodged", { metadata: { labels: { "twinlet.dev/replicated-from": null } } });
    await remove("lodged");

    for (const cluster of fleet.clusters)
      expect((await cluster.get("namespaces", "lodged")).status.phase).toBe("Active");
    expect(await namesIn(fleet.primary, "lodged")).toEqual([]);
    expect(await namesIn(fleet.east, "lodged")).toEqual(["theirs"]);
    await eventually(async () => {
      const message = `The namespace lodged stays on ${eastName}, because it holds the Secret theirs`;
      expect(await fleet.primary.events("lodged")).toMatchObject([{ reason: "NamespaceKept", message }]);
    });
  });
});

describe.concurrent("a change", () => {
  test("of names prunes the old objects, as does a spec that is dropped", async () => {
    await replicate("renamed", { serviceSpec: { type: "NodePort", ports: [{ port: 80, nodePort: 30_080 }] } });
    await change("renamed", { deploymentName: "d", configMapName: "c", serviceName: "s", ingressSpec: null });
    await everywhere(async (cluster) => expect(await namesIn(cluster, "renamed")).toEqual(["c", "d", "s"]));
  });

  test("to the Recreate strategy gets past the defaults of the old one, and can be undone", async () => {
    const strategy = async () => (await fleet.east.in("recreate").get("deployments", "recreate")).spec.strategy.type;
    await replicate("recreate");
    await change("recreate", { deploymentSpec: { strategy: { type: "Recreate" } } });
    expect(await strategy()).toBe("Recreate");
    await change("recreate", { deploymentSpec: { strategy: null } });
    expect(await strategy()).toBe("RollingUpdate");
  });

  test("for one cluster overrides replicas, image and ingress class there alone", async () => {
    const overrides = [{ cluster: westName, replicas: 1, image: "web:2", ingressClassName: "haproxy" }];
    await replicate("varied", { ingressClassName: "traefik", overrides });
    const found = async (cluster) => {
      const { spec } = await cluster.in("varied").get("deployments", "varied");
      const ingress = await cluster.in("varied").get("ingresses", "varied");
      return `${spec.replicas} ${spec.template.spec.containers[0].image} ${ingress.spec.ingressClassName}`;
    };
    expect(await everywhere(found)).toEqual(["0 web:1 traefik", "0 web:1 traefik", "1 web:2 haproxy"]);
    await change("varied", { overrides: null });
    expect(await found(fleet.west)).toBe("0 web:1 traefik");
  });
});

describe.concurrent("drift is repaired on every cluster", () => {
  const containers = (...list) => ({ spec: { template: { spec: { containers: list } } } });
  const cases = [
    { name: "data", plural: "configmaps", patch: { data: { greeting: "bye" } } },
    { name: "labels", plural: "configmaps", patch: { metadata: { labels: null } } },
    { name: "annotations", plural: "ingresses", patch: { metadata: { annotations: null } } },
    { name: "rules", plural: "ingresses", patch: { spec: { rules: [{ host: "other.example.com" }] } } },
    { name: "image", plural: "deployments", patch: containers({ name: "web", image: "other:1" }) },
    { name: "container", plural: "deployments", patch: containers({ name: "other", image: "other:1" }) },
    { name: "port", plural: "services", patch: { spec: { ports: [{ port: 81 }] } } },
    { name: "selector", plural: "services", patch: { spec: { selector: { more: "labels" } } } },
  ];
  const essence = ({ metadata: { uid, labels, annotations }, spec, data }) => {
    return { uid, labels, source: annotations?.["twinlet.dev/source-name"], spec, data };
  };

  test.for(cases)("after an edit to the $name of $plural", async ({ name: what, plural, patch }) => {
    const name = `drift-${what}`;
    await replicate(name);
    await everywhere(async (cluster) => {
      const before = essence(await cluster.in(name).get(plural, name));
      expect(essence(await cluster.in(name).patch(plural, name, patch))).not.toEqual(before);
      await cluster.in(name).waitFor(plural, name, (object) => expect(essence(object)).toEqual(before));
    });
  });

  test("but what the spec does not set is left to others", async () => {
    await replicate("scaled", { deploymentSpec: podsOf({}, { replicas: undefined }) });
    const site = fleet.primary.in("scaled");
    await site.patch("deployments", "scaled", { spec: { replicas: 0 } });
    await site.patch("configmaps", "scaled", { data: { theirs: "stays" } });
    const deploymentSpec = { strategy: { type: "Recreate" } };
    await change("scaled", { deploymentSpec, configMapData: { greeting: "hi" } });
    expect((await site.get("deployments", "scaled")).spec.replicas).toBe(0);
    expect((await site.get("configmaps", "scaled")).data).toEqual({ greeting: "hi", theirs: "stays" });
  });

  test("after each object is deleted", async () => {
    await replicate("erased");
    await everywhere(async (cluster) => {
      for (const plural of plurals) await cluster.in("erased").delete(plural, "erased");
      await eventually(async () => expect(await namesIn(cluster, "erased")).toHaveLength(4));
    });
  });
});

describe.concurrent("one cluster's status gives the cause, and the others go on, with", () => {
  test("an unknown target", async () => {
    await fleet.primary.create(aReplicator("lost", { targetCluster: ["nowhere.admin", eastName] }));
    expect(await troubleOn("lost", "nowhere.admin", "UnknownCluster")).toContain(westName);
    await troubleOn("lost", eastName, "Applied");
    const { status } = await fleet.primary.get("replicators", "lost");
    expect(status.synced).toBe("not synced");
    const row = { cluster: "nowhere.admin", kind: "Deployment", name: "lost", applyStatus: "not applied" };
    expect(status.applied).toContainEqual(row);
    await remove("lost");
  });

  test("a name that is taken, until it is free", async () => {
    const site = await fleet.west.createNamespace("taken");
    const theirs = await site.create({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "taken" } });
    await fleet.primary.create(aReplicator("taken"));
    expect(await troubleOn("taken", westName, "NameTaken")).toContain("ConfigMap taken/taken");
    await troubleOn("taken", eastName, "Applied");
    expect(await site.get("configmaps", "taken")).toEqual(theirs);
    await site.delete("configmaps", "taken");
    await fleet.synced("taken");
  });

  test("a name that another Replicator has, whose object outlives the loser", async () => {
    await replicate("winner");
    const uid = async () => (await fleet.east.in("winner").get("deployments", "winner")).metadata.uid;
    const before = await uid();
    await fleet.primary.create(aReplicator("loser", { replicationNamespace: "winner", deploymentName: "winner" }));
    expect(await troubleOn("loser", eastName, "NameTaken")).toContain("Deployment winner/winner");
    await remove("loser");
    expect(await uid()).toBe(before);
  });

  test("an apply that is refused, where the old object keeps serving", async () => {
    await replicate("refused");
    const overrides = [{ cluster: westName, image: "web:2", ingressClassName: "b" }];
    // Zero, since the quota's controller may count before it has seen the old Deployment.
    const hard = { "count/deployments.apps": "0" };
    const site = fleet.west.in("refused");
    await site.create({ apiVersion: "v1", kind: "ResourceQuota", metadata: { name: "none" }, spec: { hard } });
    await site.waitFor("resourcequotas", "none", ({ status }) => !!status?.used);
    await fleet.primary.patch("replicators", "refused", { spec: { deploymentName: "next", overrides } });
    expect(await troubleOn("refused", westName, "Refused")).toMatch(/Deployment refused\/next: .*exceeded quota/);
    await fleet.east.in("refused").waitForDeletion("deployments", "refused");
    expect(await site.get("deployments", "refused")).toBeDefined();
    expect((await site.get("ingresses", "refused")).spec.ingressClassName).toBe("b");
  });

  test("a refusal in new words each time, which is still tried ever more rarely", async () => {
    const common = { apiVersion: "admissionregistration.k8s.io/v1", metadata: { name: "wordy" } };
    const rule = { apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["configmaps"] };
    const spec = {
      matchConstraints: { resourceRules: [{ ...rule, resourceNames: ["wordy"] }] },
      validations: [{ expression: "false", messageExpression: "'not ' + object.metadata.uid" }],
    };
    await fleet.east.create({ ...common, kind: "ValidatingAdmissionPolicy", spec });
    const binding = { policyName: "wordy", validationActions: ["Deny"] };
    await fleet.east.create({ ...common, kind: "ValidatingAdmissionPolicyBinding", spec: binding });
    const trial = () =>
      fleet.east.request("POST", "/api/v1/namespaces/default/configmaps?dryRun=All", { metadata: common.metadata });
    await eventuallyFails(trial, /not \w{8}-/);

    const since = new Date();
    await fleet.primary.create(aReplicator("wordy"));
    const tries = await eventually(async () => {
      const refused = (await fleet.writes(since)).filter(
        ({ objectRef, responseStatus }) => objectRef.name === "wordy" && responseStatus.code === 422,
      );
      const times = refused.map(({ stageTimestamp }) => Date.parse(stageTimestamp));
      expect(times.at(-1) - times.at(-2)).toBeGreaterThan(3000);
      return times.length;
    });
    expect(tries).toBeLessThan(20);
    await remove("wordy");
  });

  test("something that keeps undoing the repairs", async () => {
    await replicate("fought");
    await eventually(async () => {
      await fleet.west.in("fought").patch("configmaps", "fought", { data: { greeting: "mine" } });
      const replicator = await fleet.primary.get("replicators", "fought");
      expect(partOf(replicator, westName).conditions[0].reason).toBe("Contested");
    });
    await fleet.west.in("fought").waitFor("configmaps", "fought", ({ data }) => data.greeting === "hello");
  });

  test("a field that the cluster does not know", async () => {
    await fleet.primary.create(aReplicator("typo", { deploymentSpec: podsOf({ comand: ["x"] }) }));
    expect(await troubleOn("typo", eastName, "Refused")).toContain("comand");
  });
});

test.concurrent.for([
  ["no namespace", { replicationNamespace: undefined }, "replicationNamespace: Required"],
  ["a namespace that cannot exist", { replicationNamespace: "A_b" }, "replicationNamespace"],
  ["no containers", { deploymentSpec: { template: { spec: { containers: [] } } } }, "at least 1 items"],
  ["no image", { deploymentSpec: podsOf({ image: undefined }) }, "image: Required"],
  ["negative replicas", { deploymentSpec: podsOf({}, { replicas: -1 }) }, "greater than or equal to 0"],
  ["an unknown strategy", { deploymentSpec: podsOf({}, { strategy: { type: "Fast" } }) }, "Unsupported value"],
  ["data with no name", { configMapName: undefined }, "configMapData needs configMapName"],
  ["a Service with no name", { serviceName: undefined }, "serviceSpec needs serviceName"],
  ["an Ingress with no name", { ingressName: undefined }, "ingressSpec needs ingressName"],
  ["TLS with no host", { ingressSecureEnabled: true, ingressSpec: { rules: [{}] } }, "each with a host"],
  ["two overrides for a cluster", { overrides: [{ cluster: "a" }, { cluster: "a" }] }, "Duplicate value"],
] as const)("the API server refuses a Replicator with %s", async ([, spec, message]) => {
  await expect(fleet.primary.create(aReplicator("invalid", spec))).rejects.toThrow(message);
});

describe("the controller", () => {
  /** A change goes through every queue after whatever was in it. Only its own writes may then be in the log. */
  async function writesBesidesMarker(since: Date) {
    await change("marker", { configMapData: { at: since.toISOString() } });
    const isOurs = ({ requestURI }) => /settled|clusterdetectors/.test(requestURI);
    return (await fleet.writes(since)).filter(isOurs).map(({ verb, requestURI }) => `${verb} ${requestURI}`);
  }

  test("writes nothing when settled or restarted, though the server respells a value", async () => {
    const deploymentSpec = podsOf({ args: [], resources: { requests: { cpu: 0.5, memory: "1024Mi" } } });
    await Promise.all([replicate("settled", { deploymentSpec, ingressSecureEnabled: true }), replicate("marker")]);
    const since = new Date();
    const theirs = { metadata: { annotations: { theirs: "stays" } } };
    await everywhere((cluster) => cluster.in("settled").patch("deployments", "settled", theirs));
    expect(await writesBesidesMarker(since)).toEqual([]);
    await fleet.controller.restart();
    await writesBesidesMarker(new Date());
    expect(await writesBesidesMarker(since)).toEqual([]);
  });

  test("finishes after kill -9 in mid-change, and sees what happened meanwhile", async () => {
    await Promise.all([replicate("crash"), replicate("missed")]);
    await fleet.primary.patch("replicators", "crash", { spec: { deploymentName: "b", configMapName: "b" } });
    await fleet.east.in("crash").waitFor("configmaps", "b");
    await fleet.controller.kill();
    await fleet.primary.patch("replicators", "crash", { spec: { deploymentName: "c", configMapName: "c" } });
    await fleet.west.in("missed").patch("configmaps", "missed", { metadata: { labels: null }, data: { greeting: "" } });
    await fleet.controller.start();

    await fleet.synced("crash");
    await everywhere(async (cluster) => expect(await namesIn(cluster, "crash")).toEqual(["c", "c", "crash", "crash"]));
    await fleet.west.in("missed").waitFor("configmaps", "missed", ({ data }) => data.greeting === "hello");
  });

  test("goes on without a stopped cluster, waits for it or gives up as told, and catches it up", async () => {
    const { primary, east, west, bed } = fleet;
    // These namespaces stay, which spares the wait for their deletion.
    await everywhere((cluster) => cluster.createNamespace("outage"));
    const names = ["changed", "waiting", "abandoned"];
    await Promise.all(names.map((name) => replicate(name, { replicationNamespace: "outage" })));
    await primary.patch("replicators", "changed", { spec: { deploymentName: "half" } });
    bed.processes.stop("third-apiserver");
    await primary.patch("replicators", "changed", { spec: { deploymentName: "whole" } });
    for (const name of ["waiting", "abandoned"]) await primary.delete("replicators", name);

    await east.in("outage").waitFor("deployments", "whole");
    await east.in("outage").waitForDeletion("deployments", "waiting");
    // A probe that is under way as the server stops fails in other words.
    await eventually(async () => expect(await troubleOn("changed", westName, "Unreachable")).toContain("ECONNREFUSED"));
    await troubleOn("changed", eastName, "Applied");
    expect(await troubleOn("waiting", westName, "Unreachable")).toContain(`twinlet.dev/abandon-clusters=${westName}`);
    const annotations = { "twinlet.dev/abandon-clusters": westName };
    await primary.patch("replicators", "abandoned", { metadata: { annotations } });
    await primary.waitForDeletion("replicators", "abandoned");
    expect(await primary.get("replicators", "waiting")).toBeDefined();

    bed.processes.start("third-apiserver");
    await primary.waitForDeletion("replicators", "waiting");
    await fleet.synced("changed");
    const deployments = await west.in("outage").list("deployments");
    expect(deployments.map(({ metadata }) => metadata.name)).toEqual(["abandoned", "whole"]);
    await west.in("outage").delete("configmaps", "changed");
    await west.in("outage").waitFor("configmaps", "changed");
    expect(fleet.controller.output).not.toContain(Object.values(fleet.contexts.west.credential)[0]);
  });
});
