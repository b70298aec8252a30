import { describe, expect, test } from "vitest";
import { eventually, isSkewed, needsNewer, provider, useAgent } from "../support/index.ts";
import { uniqueName } from "../support/names.ts";
import {
  aConfigMap,
  allowed,
  aSecret,
  aService,
  caughtUp,
  decoded,
  offload,
  skipped,
  unscheduled,
  waitForEvent,
  writesTo,
} from "../support/reflected.ts";

const agent = useAgent({ flags: [unscheduled] });
const { home, twin } = agent;
const hasData = (data) => (copy) => expect(copy.data).toEqual(data);
const reading = (name: string) => ({ container: { envFrom: [{ secretRef: { name } }] } });

describe.concurrent("a ConfigMap's copy", () => {
  test("follows creation, edits, removed keys and deletion", async () => {
    const metadata = { labels: { tier: "web" }, annotations: { note: "a" } };
    await home.create({ ...aConfigMap("life", { a: "1", b: "2" }, metadata), binaryData: { raw: "AP8=" } });
    expect(await twin.waitFor("configmaps", "life")).toMatchObject({
      metadata,
      data: { a: "1", b: "2" },
      binaryData: { raw: "AP8=" },
    });

    await home.patch("configmaps", "life", {
      metadata: { labels: null, annotations: null },
      data: { a: "3", b: null },
      binaryData: null,
    });
    const copy = await twin.waitFor("configmaps", "life", hasData({ a: "3" }));
    expect([copy.binaryData, copy.metadata.labels.tier, copy.metadata.annotations.note]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);

    await home.delete("configmaps", "life");
    await twin.waitForDeletion("configmaps", "life");
  });

  test.for([
    ["edited", (name) => twin.patch("configmaps", name, { data: { a: "other" } })],
    ["deleted", (name) => twin.delete("configmaps", name)],
    ["unlabelled", (name) => twin.patch("configmaps", name, { metadata: { labels: null }, data: null })],
  ] as const)("is repaired when %s on the provider", async ([name, damage]) => {
    await home.create(aConfigMap(name, { a: "1" }));
    const { metadata } = await twin.waitFor("configmaps", name);
    await damage(name);
    expect((await twin.waitFor("configmaps", name, hasData({ a: "1" }))).metadata.labels).toEqual(metadata.labels);
  });

  test("keeps what the provider adds, at the cost of no write", async () => {
    await home.create(aConfigMap("shared", { a: "1" }));
    await twin.waitFor("configmaps", "shared");
    await twin.patch("configmaps", "shared", { metadata: { labels: { billing: "x" } } });
    await caughtUp(agent, "configmaps");
    await home.patch("configmaps", "shared", { data: { a: "2" } });
    expect((await twin.waitFor("configmaps", "shared", hasData({ a: "2" }))).metadata.labels.billing).toBe("x");
    const writes = () => writesTo(provider, agent, "shared");
    await eventually(async () => expect((await writes()).filter((w) => w.responseStatus.code < 300)).toHaveLength(2));
  });

  test("is made again ever more slowly when the provider keeps deleting it", async () => {
    await home.create(aConfigMap("contested"));
    for (let round = 0; round < 5; round++) {
      await twin.waitFor("configmaps", "contested");
      await twin.delete("configmaps", "contested");
    }
    await twin.waitFor("configmaps", "contested");
    const times = await eventually(async () => {
      const writes = await writesTo(provider, agent, "contested");
      expect(writes).toHaveLength(6);
      return writes.map((write) => Date.parse(write.requestReceivedTimestamp));
    });
    // A lower bound, which load can only help.
    expect(times[5] - times[2]).toBeGreaterThanOrEqual(1500);
  });

  test("goes when its source is annotated to be skipped, and returns when that is false", async () => {
    await home.create(aConfigMap("private"));
    await twin.waitFor("configmaps", "private");
    await home.patch("configmaps", "private", { metadata: skipped });
    await twin.waitForDeletion("configmaps", "private");
    await home.patch("configmaps", "private", { metadata: { annotations: { "liqo.io/skip-reflection": "False" } } });
    await twin.waitFor("configmaps", "private");
  });
});

describe.concurrent("another's object on the provider", () => {
  test("outlives its namesake at home untouched, and the clash is reported", async () => {
    const theirs = await twin.create(aConfigMap("taken", { owner: "them" }));
    await home.create(aConfigMap("taken", { owner: "us" }));
    expect((await waitForEvent(home, "taken", "FailedReflection")).message).toContain("is not ours");
    await home.patch("configmaps", "taken", { data: { owner: "still us" } });
    await caughtUp(agent, "configmaps");
    await home.delete("configmaps", "taken");
    await caughtUp(agent, "configmaps");
    expect(await twin.get("configmaps", "taken")).toEqual(theirs);
    expect((await writesTo(provider, agent, "taken")).map((write) => write.responseStatus.code)).toEqual([409]);
  });

  test("is not mounted in place of the pod's own, which follows once the name is free", async () => {
    await twin.create(aSecret("login", { owner: "them" }));
    await home.create(aSecret("login", { owner: "us" }));
    await home.create(agent.pod("careful", reading("login")));
    expect((await waitForEvent(home, "careful", "OffloadingBackOff")).message).toContain(
      "Secret login cannot be copied",
    );
    expect(await twin.get("pods", "careful")).toBeUndefined();
    await twin.delete("secrets", "login");
    await twin.waitFor("pods", "careful");
    expect(decoded((await twin.get("secrets", "login")).data.owner)).toBe("us");
  });

  test("is left alone though it was cloned from a copy, labels and all", async () => {
    await home.create(aConfigMap("original"));
    const { labels, annotations } = (await twin.waitFor("configmaps", "original")).metadata;
    const clone = await twin.create(aConfigMap("clone", {}, { labels, annotations }));
    await home.delete("configmaps", "original");
    await twin.waitForDeletion("configmaps", "original");
    expect(await twin.get("configmaps", "clone")).toEqual(clone);
  });
});

describe.concurrent("a Secret", () => {
  test("leaves home only while a pod on the node refers to it", async () => {
    await home.create(aSecret("needed", { key: "v" }));
    await caughtUp(agent, "secrets");
    expect(await twin.get("secrets", "needed")).toBeUndefined();

    await offload(agent, "first", reading("needed"));
    const copy = await twin.get("secrets", "needed");
    expect(decoded(copy.data.key)).toBe("v");
    await offload(agent, "second", reading("needed"));
    await home.delete("pods", "first");
    await home.waitForDeletion("pods", "first");
    await caughtUp(agent, "secrets");
    expect(await twin.get("secrets", "needed")).toEqual(copy);

    await home.delete("pods", "second");
    await twin.waitForDeletion("secrets", "needed");
  });

  test("stays home when annotated to, and the pod that needs it is told", async () => {
    await home.create(aSecret("guarded", {}, skipped));
    await offload(agent, "denied", reading("guarded"));
    expect((await waitForEvent(home, "denied", "ReflectionDisabled")).message).toContain("Secret guarded");
    expect(await twin.get("secrets", "guarded")).toBeUndefined();
  });

  test("leaves without kubectl's second copy of its data", async () => {
    await home.kubectl(["apply", "-f", "-"], {
      input: JSON.stringify(aSecret("applied", { key: "hunter2" }, allowed)),
    });
    expect(JSON.stringify((await twin.waitFor("secrets", "applied")).metadata)).not.toContain("hunter2");
  });
});

describe.concurrent("a Service's copy", () => {
  test.for([
    ["plain", { selector: { app: "a" }, ...(!isSkewed && { trafficDistribution: "PreferSameNode" }) }],
    ["sticky", { sessionAffinity: "ClientIP", sessionAffinityConfig: { clientIP: { timeoutSeconds: 7 } } }],
    ["headless", { clusterIP: "None", selector: { app: "a" }, publishNotReadyAddresses: true }],
    ["bare", { clusterIP: "None" }],
    ["node-port", { type: "NodePort", ports: [{ name: "dns", port: 53, protocol: "UDP", targetPort: "dns" }] }],
    ["balanced", { type: "LoadBalancer", externalTrafficPolicy: "Local" }],
    ["alias", { type: "ExternalName", externalName: "db.example" }],
  ] as const)("keeps the spec of the %s Service", async ([name, spec]) => {
    await home.create(aService(name, spec));
    expect((await twin.waitFor("services", name)).spec).toMatchObject(spec);
  });

  test("prefers its zone under the name that more providers know", async (context) => {
    needsNewer(context, "trafficDistribution");
    await home.create(aService("zonal", { trafficDistribution: "PreferSameZone" }));
    expect((await twin.waitFor("services", "zonal")).spec.trafficDistribution).toBe("PreferClose");
  });

  test("follows edits and every change of type, keeping its address while it can", async () => {
    await home.create(aService("changing", { selector: { app: "a", tier: "b" } }));
    const { clusterIP } = (await twin.waitFor("services", "changing")).spec;
    const change = async (spec) => {
      const { type, selector, ports } = (await home.patch("services", "changing", { spec })).spec;
      const copy = await twin.waitFor("services", "changing", (copy) => copy.spec.type === type);
      expect([copy.spec.selector, copy.spec.ports.map(({ port }) => port)]).toEqual([
        { ...selector, "offloading.liqo.io/origin": copy.metadata.labels["offloading.liqo.io/origin"] },
        ports.map(({ port }) => port),
      ]);
      return copy.spec;
    };
    const { ports } = await change({ type: "NodePort", selector: { tier: null }, ports: [{ port: 81 }] });
    expect(await change({ type: "LoadBalancer", externalTrafficPolicy: "Local" })).toMatchObject({ clusterIP, ports });
    expect(await change({ type: "ClusterIP" })).toMatchObject({ clusterIP });
    expect((await change({ type: "ExternalName", externalName: "db.example" })).clusterIP).toBeUndefined();
    expect((await change({ type: "ClusterIP", externalName: null, clusterIP: "None" })).clusterIP).toBe("None");
  });

  test("is repaired when the provider edits its ports and selector", async () => {
    await home.create(aService("bent", { selector: { app: "a" } }));
    const { spec } = await twin.waitFor("services", "bent");
    await twin.patch("services", "bent", { spec: { selector: { app: "b" }, ports: [{ port: 80, targetPort: 9 }] } });
    await twin.waitFor("services", "bent", (copy) => expect(copy.spec).toEqual(spec));
  });

  test("lacks addresses that belong to home, and says so even when they are added later", async () => {
    await home.create(aService("addressed"));
    await twin.waitFor("services", "addressed");
    await home.patch("services", "addressed", { spec: { externalIPs: ["192.0.2.200"] } });
    expect((await waitForEvent(home, "addressed", "FieldNotReflected")).message).toContain("externalIPs");
    expect((await twin.get("services", "addressed")).spec.externalIPs).toBeUndefined();
  });
});

const report = (name: string, { kind, metadata }, component = "kubelet", fields = {}) =>
  twin.create({
    apiVersion: "v1",
    kind: "Event",
    metadata: { name },
    involvedObject: { apiVersion: "v1", kind, namespace: twin.namespace, name: metadata.name, uid: metadata.uid },
    type: "Warning",
    reason: "Tested",
    count: 1,
    source: { component, host: "worker" },
    ...fields,
  });

describe.concurrent("the provider's events", () => {
  test("come home onto the pod, as this node's, with their counts", async () => {
    await report("counted", await offload(agent, "eventful"));
    const { uid } = (await home.get("pods", "eventful")).metadata;
    expect(await home.waitFor("events", "counted")).toMatchObject({
      involvedObject: { namespace: home.namespace, uid },
      source: { component: "kubelet", host: agent.nodeName },
      count: 1,
    });
    await twin.patch("events", "counted", { count: 5 });
    await home.waitFor("events", "counted", ({ count }) => count === 5);
    // The scheduler at home gives the same reason for as long as a new Node keeps its not-ready taint.
    await eventually(async () => {
      const refusals = (await home.events("eventful")).filter(({ reason }) => reason === "FailedScheduling");
      expect(refusals.map(({ source }) => source?.component)).toContain("default-scheduler (remote)");
    });
  });

  test("stop coming home when one is updated without end", async () => {
    await home.create(aConfigMap("restless"));
    await report("restless", await twin.waitFor("configmaps", "restless"));
    for (let count = 1; count <= 25; count++) {
      await home.waitFor("events", "restless", (event) => event.count === count);
      await twin.patch("events", "restless", { count: count + 1 });
    }
    await waitForEvent(home, "restless", "EventsDropped");
    expect((await home.get("events", "restless")).count).toBe(25);
  });

  test("stay there when they are about another's object, a clone or an earlier twin", async () => {
    const theirs = await twin.create(aService("namesake"));
    await home.create(aService("namesake"));
    await home.create(aService("ours"));
    const ours = await twin.waitFor("services", "ours");
    const { labels, annotations } = ours.metadata;
    await report("about-theirs", theirs);
    await report("about-clone", await twin.create(aService("cloned", {}, { labels, annotations })));
    await report("about-earlier", { ...ours, metadata: { name: "ours", uid: "earlier" } });
    await caughtUp(agent, "services");
    await report("about-ours", ours, "balancer");
    await home.waitFor("events", "about-ours");
    const names = (await home.list("events")).map(({ metadata }) => metadata.name);
    expect(names.filter((name) => name.startsWith("about-"))).toEqual(["about-ours"]);
  });
});

/** Sends a marker through the queue of events, and returns those at home about this object. */
const settledEvents = async (name: string) => {
  const marker = uniqueName("marker");
  await home.create(aConfigMap(marker));
  await report(marker, await twin.waitFor("configmaps", marker));
  await home.waitFor("events", marker);
  return home.events(name);
};

test("the provider's events come home short and 25 to an object, which is told once, even across a restart", async () => {
  await home.create(aConfigMap("loud"));
  const copy = await twin.waitFor("configmaps", "loud");
  const flood = async (round: string) => {
    const fields = { message: "x".repeat(5000) };
    await Promise.all(Array.from({ length: 40 }, (_, index) => report(`${round}-${index}`, copy, `c${index}`, fields)));
    await eventually(async () => {
      const events = await settledEvents("loud");
      const flooded = events.filter(({ reason }) => reason === "Tested");
      expect(flooded.map(({ message }) => message.length)).toEqual(Array(25).fill(1024));
      expect(events.filter((event) => !flooded.includes(event))).toMatchObject([{ reason: "EventsDropped", count: 1 }]);
    });
  };
  await flood("before");
  await agent.restart();
  await flood("after");
});
