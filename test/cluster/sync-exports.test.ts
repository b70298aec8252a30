import { describe, expect, test } from "vitest";
import { type Cluster, consumer, eventually, eventuallySucceeds, provider, uniqueName } from "../support/index.ts";
import { issue } from "../support/issuer.ts";
import {
  aConfigMap,
  aSecret,
  caughtUp,
  decoded,
  offload,
  unscheduled,
  waitForEvent,
  writesTo,
} from "../support/reflected.ts";
import {
  crds,
  startKind,
  startSyncAgent,
  useKind,
  useSyncAgent,
  type CustomKind,
  type SyncAgent,
} from "../support/sync.ts";

const secret = { apiVersion: "v1", kind: "Secret" };

function exporting(customResources: Record<string, object>, builtIn = {}) {
  const entries = Object.entries(customResources).map(([name, entry]) => [name, { enabled: true, ...entry }]);
  return { sync: { toHost: { ...builtIn, customResources: Object.fromEntries(entries) } } };
}

/** Creates an object at home, and returns its copy. */
async function send({ home, twin }: SyncAgent, kind: CustomKind, name: string, spec = {}, metadata = {}) {
  await kind.served();
  await home.create(kind.object(name, spec, metadata));
  return twin.waitFor(kind.name, name);
}

function ownedBy({ apiVersion, kind, metadata: { name, uid } }) {
  return { ownerReferences: [{ apiVersion, kind, name, uid, controller: true }] };
}

function holds(value: string) {
  return ({ data }) => expect(decoded(data.key)).toBe(value);
}

describe("an exported kind", () => {
  const widgets = useKind("Widget", {
    spec: {
      type: "object",
      "x-kubernetes-preserve-unknown-fields": true,
      properties: { size: { type: "integer", default: 3 } },
    },
  });
  const gadgets = useKind("Gadget", { statusSubresource: false });
  const config = exporting(
    {
      [widgets.name]: {
        patches: [
          { path: "spec.secretName", reference: secret },
          { path: "spec.secretRef", reference: { ...secret, namePath: "name", namespacePath: "namespace" } },
          { path: "status.secretName", reference: secret },
          // Neither undoes the other.
          { path: "spec.host", expression: '"out-" + value', reverseExpression: 'value + "-home"' },
          { path: "status.url", expression: '"out-" + value', reverseExpression: 'value + "-home"' },
        ],
      },
      [gadgets.name]: {},
    },
    { secrets: { all: true } },
  );
  const agent = useSyncAgent(config, { flags: [unscheduled], namespaces: 2 });
  const { home, twin } = agent;

  /** Passes a marker each way through every queue that these tests use. */
  async function settle() {
    for (const kind of [gadgets, widgets]) {
      const name = uniqueName("marker");
      const copy = await send(agent, kind, name);
      await twin.patch(kind.name, kind === widgets ? `${name}/status` : name, { status: { seen: true } });
      await home.waitFor(kind.name, name, ({ status }) => !!status?.seen);
      if (kind !== widgets) continue;
      await twin.create(aSecret(name, {}, ownedBy(copy)));
      await twin.create(aConfigMap(name, {}, ownedBy(copy)));
      await Promise.all([home.waitFor("secrets", name), home.waitFor("configmaps", name)]);
    }
    await Promise.all([caughtUp(agent, "secrets"), caughtUp(agent, "configmaps")]);
  }

  test("is created, changed and deleted on the provider as it is at home", async () => {
    const copy = await send(agent, widgets, "plain", { colour: "red", shape: "round" }, { labels: { app: "a" } });
    expect(copy).toMatchObject({ metadata: { labels: { app: "a" } }, spec: { colour: "red", shape: "round" } });
    await home.patch(widgets.name, "plain", { spec: { colour: "blue", shape: null } });
    await twin.waitFor(widgets.name, "plain", ({ spec }) => expect(spec).toEqual({ colour: "blue", size: 3 }));
    await home.delete(widgets.name, "plain");
    await twin.waitForDeletion(widgets.name, "plain");
  });

  test.for([
    { sort: "with", kind: widgets, path: "/status" },
    { sort: "without", kind: gadgets, path: "" },
  ])("gets its status from the provider, $sort a status subresource", async ({ kind, path }) => {
    const report = async (status: object) => {
      await twin.patch(kind.name, `reported${path}`, { status });
    };
    await send(agent, kind, "reported", { colour: "red" });
    await report({ phase: "Working", step: 1 });
    await home.waitFor(kind.name, "reported", ({ status }) => expect(status).toEqual({ phase: "Working", step: 1 }));
    await report({ phase: "Done", step: null });
    await home.waitFor(kind.name, "reported", ({ status }) => expect(status).toEqual({ phase: "Done" }));

    await home.patch(kind.name, `reported${path}`, { status: { phase: "Forged" } });
    await home.patch(kind.name, "reported", { spec: { colour: "blue" } });
    const copy = await twin.waitFor(kind.name, "reported", ({ spec }) => spec.colour === "blue");
    expect(copy.status).toEqual({ phase: "Done" });
    await home.waitFor(kind.name, "reported", ({ status }) => expect(status).toEqual({ phase: "Done" }));
  });

  test("shows an observedGeneration that counts the generations at home", async () => {
    const observe = async (phase: string, observedGeneration: number) => {
      const status = { phase, observedGeneration, conditions: [{ type: "Ready", observedGeneration }] };
      await twin.patch(widgets.name, "counted/status", { status });
      return home.waitFor(widgets.name, "counted", (widget) => widget.status?.phase === phase);
    };
    await send(agent, widgets, "counted", { colour: "red" });
    for (const added of [1, 2]) await twin.patch(widgets.name, "counted", { spec: { added } });
    const current = await observe("First", 3);
    expect(current.metadata.generation).toBe(1);
    expect(current.status).toMatchObject({ observedGeneration: 1, conditions: [{ observedGeneration: 1 }] });

    await home.patch(widgets.name, "counted", { spec: { colour: "blue" } });
    await twin.waitFor(widgets.name, "counted", ({ spec }) => spec.colour === "blue");
    expect((await observe("Behind", 3)).status.observedGeneration).toBeLessThan(2);
    expect((await observe("Second", 4)).status.observedGeneration).toBe(2);
  });

  test("does not loop over a status with an observedGeneration and no subresource", async () => {
    await send(agent, gadgets, "counted");
    await twin.patch(gadgets.name, "counted", { status: { observedGeneration: 2 } });
    await home.waitFor(gadgets.name, "counted", ({ status }) => !!status);
    await settle();
    const { metadata, status } = await home.get(gadgets.name, "counted");
    expect(metadata.generation).toBe(2);
    expect(status.observedGeneration).toBe(2);
  });

  test("comes to rest with defaults, and with rewrites that do not undo each other", async () => {
    await send(agent, widgets, "still", { host: "a" });
    await twin.patch(widgets.name, "still/status", { status: { url: "b" } });
    const original = await home.waitFor(widgets.name, "still", ({ status }) => !!status?.url);
    const copy = await twin.get(widgets.name, "still");
    expect(original).toMatchObject({ spec: { host: "a", size: 3 }, status: { url: "b-home" } });
    expect(copy).toMatchObject({ spec: { host: "out-a", size: 3 }, status: { url: "b" } });
    await settle();
    expect(await home.get(widgets.name, "still")).toEqual(original);
    expect(await twin.get(widgets.name, "still")).toEqual(copy);
  });

  test("has its copy restored after an edit or a delete on the provider, and stays at home", async () => {
    const first = await send(agent, widgets, "restored", { colour: "red" });
    const { uid } = (await home.get(widgets.name, "restored")).metadata;
    await twin.patch(widgets.name, "restored", { spec: { colour: "green" } });
    await twin.waitFor(widgets.name, "restored", ({ spec }) => spec.colour === "red");
    await twin.delete(widgets.name, "restored");
    await twin.waitFor(widgets.name, "restored", ({ metadata }) => metadata.uid !== first.metadata.uid);
    expect((await home.get(widgets.name, "restored")).metadata.uid).toBe(uid);
  });

  test("gets a new copy when it is made anew under the same name", async () => {
    const first = await send(agent, widgets, "reborn");
    await twin.patch(widgets.name, "reborn/status", { status: { phase: "Done" } });
    await agent.stop();
    await home.delete(widgets.name, "reborn");
    await home.create(widgets.object("reborn"));
    await agent.start();
    await twin.waitFor(widgets.name, "reborn", ({ metadata }) => metadata.uid !== first.metadata.uid);
    expect((await home.get(widgets.name, "reborn")).status).toBeUndefined();
  });

  test("leaves the provider's own object of the same name alone, and takes no status from it", async () => {
    const theirs = await twin.create({ ...gadgets.object("taken", { colour: "green" }), status: { theirs: true } });
    await gadgets.served();
    await home.create(gadgets.object("taken", { colour: "red" }));
    expect((await waitForEvent(home, "taken", "FailedReflection")).message).toContain("not ours");
    expect(await twin.get(gadgets.name, "taken")).toEqual(theirs);
    expect((await home.get(gadgets.name, "taken")).status).toBeUndefined();
  });

  test("shows the provider's events about its copy", async () => {
    const { apiVersion, kind, metadata } = await send(agent, widgets, "noted");
    const involvedObject = { apiVersion, kind, name: "noted", namespace: twin.namespace, uid: metadata.uid };
    const event = { involvedObject, reason: "Issuing", message: "at work", type: "Normal" };
    await twin.create({ apiVersion: "v1", kind: "Event", metadata: { name: "noted.1" }, ...event });
    const { uid } = (await home.get(widgets.name, "noted")).metadata;
    expect(await waitForEvent(home, "noted", "Issuing")).toMatchObject({ involvedObject: { apiVersion, kind, uid } });
  });

  const sorts = [
    { sort: "that its spec names", name: "by-spec", spec: { secretName: "by-spec" } },
    { sort: "that its status names", name: "by-status", status: { secretName: "by-status" } },
    { sort: "that its copy owns", name: "by-owner", isOwned: true },
    {
      sort: "that its copy owns, with the copy's name, labels and annotations",
      name: "alike",
      isOwned: true,
      isAlike: true,
    },
    {
      sort: "that its spec names, with the copy's name, labels and annotations",
      name: "named-alike",
      spec: { secretName: "named-alike" },
      isAlike: true,
    },
  ];

  test.for(sorts)("brings home a Secret $sort", async ({ name, spec, status, isOwned, isAlike }) => {
    const copy = await send(agent, widgets, name, spec);
    const { labels, annotations } = copy.metadata;
    await twin.create(
      aSecret(name, { key: "one" }, { ...(isOwned && ownedBy(copy)), ...(isAlike && { labels, annotations }) }),
    );
    if (status) await twin.patch(widgets.name, `${name}/status`, { status });
    await home.waitFor("secrets", name, holds("one"));
    await twin.patch("secrets", name, { stringData: { key: "two" } });
    await home.waitFor("secrets", name, holds("two"));
    await home.patch("secrets", name, { stringData: { key: "edited" } });
    await home.waitFor("secrets", name, holds("two"));

    await twin.delete("secrets", name);
    await home.waitForDeletion("secrets", name);
    await caughtUp(agent, "secrets");
    expect(await twin.get("secrets", name)).toBeUndefined();
    expect((await writesTo(provider, agent, name)).filter(({ objectRef }) => objectRef.resource === "secrets")).toEqual(
      [],
    );
    expect((await home.events(name)).map(({ message }) => message)).toEqual([]);
  });

  test("brings home a ConfigMap and a custom object that its copy owns, until it is deleted", async () => {
    const copy = await send(agent, widgets, "parent");
    const { labels, annotations } = copy.metadata;
    const metadata = { ...ownedBy(copy), labels, annotations };
    await twin.create(aConfigMap("parent", { key: "one" }, metadata));
    await twin.create(gadgets.object("parent", { colour: "red" }, metadata));
    await twin.create(widgets.object("child", { colour: "red" }, metadata));
    await twin.patch(widgets.name, "child/status", { status: { phase: "Done" } });
    await home.waitFor("configmaps", "parent", ({ data }) => data.key === "one");
    await home.waitFor(gadgets.name, "parent", ({ spec }) => spec.colour === "red");
    await home.waitFor(widgets.name, "child", ({ status }) => status?.phase === "Done");
    await settle();
    const writes = [...(await writesTo(provider, agent, "parent")), ...(await writesTo(provider, agent, "child"))];
    expect(writes.map(({ objectRef }) => `${objectRef.resource}/${objectRef.name}`)).toEqual(["widgets/parent"]);

    await home.delete(widgets.name, "parent");
    await home.waitForDeletion("configmaps", "parent");
    await home.waitForDeletion(gadgets.name, "parent");
    await home.waitForDeletion(widgets.name, "child");
  });

  test("leaves alone an object of its kind that merely has a copy's labels", async () => {
    const { labels } = (await send(agent, widgets, "model")).metadata;
    const lookalike = await twin.create(widgets.object("lookalike", {}, { labels }));
    await settle();
    expect(await twin.get(widgets.name, "lookalike")).toEqual(lookalike);
    expect(await home.get(widgets.name, "lookalike")).toBeUndefined();
  });

  test("brings home nothing that was made for the copy of a namespace which was mapped there before", async () => {
    const { labels, annotations } = (await send(agent, widgets, "present", { secretName: "ours" })).metadata;
    const former = {
      ...annotations,
      "twinlet.dev/source-uid": "gone",
      "twinlet.dev/source-namespace": "former",
      "twinlet.dev/source-name": "earlier",
      "twinlet.dev/written-as": `${twin.namespace}/earlier`,
      "twinlet.dev/nodes": "sibling",
    };
    await twin.create(widgets.object("earlier", { secretName: "theirs" }, { labels, annotations: former }));
    await settle();
    for (const name of ["theirs", "ours"]) await twin.create(aSecret(name));
    await home.waitFor("secrets", "ours");
    await settle();
    expect(await home.get("secrets", "theirs")).toBeUndefined();
  });

  test("keeps a Secret at home for as long as any object names it", async () => {
    for (const name of ["first", "second"]) await send(agent, widgets, name, { secretName: "shared" });
    await twin.create(aSecret("shared"));
    const { uid } = (await home.waitFor("secrets", "shared")).metadata;
    await home.delete(widgets.name, "first");
    const kept = await home.waitFor("secrets", "shared", ({ metadata }) =>
      metadata.annotations["twinlet.dev/made-for"].endsWith("/second"),
    );
    expect(kept.metadata.uid).toBe(uid);
    await home.patch(widgets.name, "second", { spec: { secretName: null } });
    await home.waitForDeletion("secrets", "shared");
  });

  test("lets a pod mount the provider's own Secret, once that has come home", async () => {
    await send(agent, widgets, "mounted", { secretName: "mounted-tls" });
    const made = await twin.create(aSecret("mounted-tls", { key: "one" }));
    await home.waitFor("secrets", "mounted-tls");
    const volumes = [{ name: "tls", secret: { secretName: "mounted-tls" } }];
    const pod = await offload(agent, "user", { spec: { volumes } });
    expect(pod.spec.volumes).toContainEqual(
      expect.objectContaining({ secret: expect.objectContaining(volumes[0].secret) }),
    );
    expect(await twin.get("secrets", "mounted-tls")).toEqual(made);
    expect((await home.events("user")).filter(({ reason }) => reason.includes("Reflect"))).toEqual([]);
  });

  test("sends out a Secret from home that it names, and never takes the copy for the provider's", async () => {
    const original = await home.create(aSecret("input", { key: "mine" }));
    await send(agent, widgets, "reader", { secretName: "input" });
    await twin.waitFor("secrets", "input", holds("mine"));
    await settle();
    expect(await home.get("secrets", "input")).toEqual(original);
    await home.delete("secrets", "input");
    await twin.waitForDeletion("secrets", "input");
    await settle();
    expect(await home.get("secrets", "input")).toBeUndefined();
  });

  test("follows a reference into another mapped namespace", async () => {
    const other = agent.namespaces[1];
    await other.twin.create(aSecret("far", { key: "one" }));
    const copy = await send(agent, widgets, "far", { secretRef: { name: "far", namespace: other.home.namespace } });
    expect(copy.spec.secretRef.namespace).toBe(other.twin.namespace);
    await other.home.waitFor("secrets", "far", holds("one"));
  });

  test("imports nothing unasked, nor through a reference into an unmapped namespace", async ({ onTestFinished }) => {
    const unmapped = await provider.createNamespace();
    onTestFinished(() => provider.deleteNamespace(unmapped.namespace));
    for (const place of [unmapped, twin]) await place.create(aSecret("private", { key: "theirs" }));
    await widgets.served();
    await home.create(widgets.object("stray", { secretRef: { name: "private", namespace: unmapped.namespace } }));
    expect((await waitForEvent(home, "stray", "FailedReflection")).message).toContain(unmapped.namespace);
    await settle();
    expect(await twin.get(widgets.name, "stray")).toBeUndefined();
    const copies = await consumer.list("secrets", { fieldSelector: "metadata.name=private" });
    expect(copies.filter(({ metadata }) => metadata.namespace.startsWith(agent.nodeName))).toEqual([]);
    await home.delete(widgets.name, "stray");
  });

  test("keeps the last good configuration when the file turns bad", async () => {
    agent.writeConfig(exporting({ [widgets.name]: { patches: [{ path: "spec.host[", expression: "value" }] } }));
    await eventually(() => expect(agent.output).toContain("spec.host["));
    expect((await send(agent, widgets, "after", { host: "a" })).spec.host).toBe("out-a");
    agent.writeConfig(config);
  });

  test("causes no write once settled, or after a restart", async () => {
    await home.delete(gadgets.name, "taken");
    await settle();
    const names = async (cluster: Cluster) =>
      (await Promise.all([widgets.name, gadgets.name, "secrets", "configmaps"].map((plural) => cluster.list(plural))))
        .flat()
        .map(({ metadata }) => metadata.name);
    const known = new Set([widgets.name, gadgets.name, ...(await names(home)), ...(await names(twin))]);
    const since = new Date();
    await settle();
    await agent.restart();
    await settle();
    const writes = await Promise.all(
      [consumer, provider].map((side) => side.audit(agent.user, { writes: true, since })),
    );
    expect(
      writes
        .flat()
        .filter(({ objectRef }) => known.has(objectRef.name))
        .map(({ verb, requestURI }) => `${verb} ${requestURI}`),
    ).toEqual([]);
  });
});

describe("the CRD of an exported kind", () => {
  const agent = useSyncAgent("", { flags: [unscheduled] });
  const { home, twin } = agent;
  const versionsOf = ({ spec }) => spec.versions.map(({ name }) => name).toSorted();

  test("is awaited while all else runs", async (context) => {
    const [late, present] = [await startKind(context, "Late", { install: false }), await startKind(context)];
    await agent.configure(exporting({ [late.name]: {}, [present.name]: {} }));
    await agent.nodeWarning(late.name);
    await offload(agent, "meanwhile");
    await send(agent, present, "meanwhile");
    await late.install();
    expect((await send(agent, late, "at-last", { colour: "red" })).spec).toEqual({ colour: "red" });
  });

  test("is reported as forbidden until the rights are granted", async (context) => {
    const kind = await startKind(context);
    agent.writeConfig(exporting({ [kind.name]: {} }));
    expect((await agent.nodeWarning(kind.name)).message).toMatch(/forbidden|may not|cannot/i);
    await agent.configure(exporting({ [kind.name]: {} }));
    await send(agent, kind, "granted");
  });

  test("that may no longer be listed at home keeps the Secrets of its copies", async (context) => {
    const kind = await startKind(context);
    await agent.configure(exporting({ [kind.name]: { patches: [{ path: "spec.secretName", reference: secret }] } }));
    await home.create(aSecret("needed", { key: "1" }));
    await send(agent, kind, "needy", { secretName: "needed" });
    const copy = await twin.waitFor("secrets", "needed");

    await agent.stop();
    const roles = (await home.list("roles")).filter(({ rules }) =>
      rules.some((rule) => rule.apiGroups.includes(kind.group)),
    );
    expect(roles).toHaveLength(1);
    await home.delete("roles", roles[0].metadata.name);
    await agent.start();
    await agent.nodeWarning(kind.name, "forbidden");
    await caughtUp(agent, "secrets");
    expect((await twin.get("secrets", "needed"))?.metadata.uid).toBe(copy.metadata.uid);
  });

  test("follows the provider's, but keeps its stored versions and is never deleted", async (context) => {
    const kind = await startKind(context);
    await agent.configure(exporting({ [kind.name]: {} }));
    await send(agent, kind, "old", { colour: "red", shape: "round" });
    const redefine = (versions: object[]) => provider.patch(crds, kind.name, { spec: { versions } });

    const additionalPrinterColumns = [{ name: "Colour", type: "string", jsonPath: ".spec.colour" }];
    await redefine([{ ...kind.version("v1"), additionalPrinterColumns }]);
    await consumer.waitFor(crds, kind.name, ({ spec }) =>
      expect(spec.versions).toMatchObject([{ additionalPrinterColumns }]),
    );

    await redefine([kind.version("v1", false), kind.version("v2")]);
    const v2 = `/apis/${kind.group}/v2/namespaces/${twin.namespace}/${kind.plural}`;
    // As a migration does: the object is stored anew, and then the old version can go.
    const merge = { "content-type": "application/merge-patch+json" };
    await eventuallySucceeds(() =>
      provider.request("PATCH", `${v2}/old`, { metadata: { labels: { migrated: "yes" } } }, merge),
    );
    await provider.patch(crds, `${kind.name}/status`, { status: { storedVersions: ["v2"] } });
    await redefine([kind.version("v2")]);
    await consumer.waitFor(crds, kind.name, (crd) => expect(versionsOf(crd)).toEqual(["v1", "v2"]));
    await home.patch(kind.name, "old", { spec: { colour: "blue", shape: null } });
    await eventually(async () => expect((await provider.request("GET", `${v2}/old`)).spec).toEqual({ colour: "blue" }));

    await provider.delete(crds, kind.name);
    await provider.waitForDeletion(crds, kind.name);
    await agent.nodeWarning(kind.name);
    expect((await consumer.get(crds, kind.name)).metadata.deletionTimestamp).toBeUndefined();
    expect((await home.get(kind.name, "old")).spec.colour).toBe("blue");
  });

  test("is left alone if others installed it at home, and used only if the entry says so", async (context) => {
    const kind = await startKind(context);
    await kind.install(consumer);
    const theirs = await consumer.get(crds, kind.name);
    await provider.patch(crds, kind.name, { spec: { names: { shortNames: ["wd"] } } });
    await home.create(kind.object("local"));
    await agent.configure(exporting({ [kind.name]: {} }));
    await agent.nodeWarning(kind.name, "useExistingDefinition");
    expect(await twin.get(kind.name, "local")).toBeUndefined();

    await agent.configure(exporting({ [kind.name]: { useExistingDefinition: true } }));
    await twin.waitFor(kind.name, "local");
    expect((await consumer.get(crds, kind.name)).spec).toEqual(theirs.spec);
    expect(await writesTo(consumer, agent, kind.name)).toEqual([]);
  });

  test("stays when its entry is disabled, as do the objects on both sides", async (context) => {
    const [kind, next] = [await startKind(context), await startKind(context, "Next")];
    await agent.configure(exporting({ [kind.name]: { patches: [{ path: "spec.secretName", reference: secret }] } }));
    const copy = await send(agent, kind, "kept", { secretName: "kept" });
    await twin.create(aSecret("kept"));
    await home.waitFor("secrets", "kept");
    await agent.configure(exporting({ [kind.name]: { enabled: false }, [next.name]: {} }));
    await send(agent, next, "first");
    await home.patch(kind.name, "kept", { spec: { colour: "blue" } });
    await twin.create(aSecret("second", {}, ownedBy(await send(agent, next, "second"))));
    await home.waitFor("secrets", "second");
    expect(await twin.get(kind.name, "kept")).toEqual(copy);
    expect(await home.get("secrets", "kept")).toBeDefined();
  });
});

describe("cert-manager's kinds, configured as for vCluster", () => {
  const group = "cert-manager.io";
  const certificates = useKind("Certificate", { group });
  const issuers = useKind("Issuer", { group });
  const clusterIssuers = useKind("ClusterIssuer", { group, scope: "Cluster" });
  const agent = useSyncAgent("");
  const { home, twin } = agent;

  const withReferences = `
sync:
  toHost:
    ingresses:
      enabled: true
      translate:
        - path: metadata.annotations["cert-manager.io/issuer"]
          reference: { apiVersion: cert-manager.io/v1, kind: Issuer }
    customResourceDefinitions:
      certificates.cert-manager.io:
        enabled: true
        translate:
          - path: spec.secretName
            reference: { apiVersion: v1, kind: Secret }
          - path: spec.issuerRef
            reference: { apiVersion: cert-manager.io/v1, kind: Issuer, kindPath: kind, namePath: name }
          - path: status.nextPrivateKeySecretName
            reference: { apiVersion: v1, kind: Secret }
      issuers.cert-manager.io:
        enabled: true
        translate:
          - path: spec.acme.privateKeySecretRef.name
            reference: { apiVersion: v1, kind: Secret }
  fromHost:
    customResourceDefinitions:
      clusterissuers.cert-manager.io: { enabled: true }
`;
  const withAllSecrets = `
experimental:
  multiNamespaceMode: { enabled: true }
sync:
  toHost:
    secrets: { all: true }
    ingresses: { enabled: true }
    customResourceDefinitions:
      certificates.cert-manager.io: { enabled: true }
      issuers.cert-manager.io: { enabled: true }
  fromHost:
    customResourceDefinitions:
      clusterissuers.cert-manager.io: { enabled: true }
`;

  test.for([
    { way: "with reference patches", name: "patched", config: withReferences },
    { way: "with no patches and all Secrets", name: "unpatched", config: withAllSecrets },
  ])("yield a certificate at home $way", async ({ name, config }) => {
    await agent.configure(config);
    for (const kind of [certificates, issuers, clusterIssuers]) await kind.served();
    if (config === withAllSecrets) {
      await home.create(aSecret("unreferenced"));
      await twin.waitFor("secrets", "unreferenced");
    }
    const secretName = `${name}-tls`;
    await home.create(issuers.object(name, { selfSigned: {} }));
    await home.create(
      certificates.object(name, { secretName, commonName: "example.com", issuerRef: { name, kind: "Issuer" } }),
    );
    await issue(twin, name);

    const { type, data } = await home.waitFor("secrets", secretName);
    expect([type, ...Object.keys(data)]).toEqual(["kubernetes.io/tls", "ca.crt", "tls.crt", "tls.key"]);
    await home.waitFor(certificates.name, name, ({ status }) => status?.conditions[0].status === "True");
    await twin.patch("secrets", secretName, { stringData: { "tls.crt": "renewed" } });
    await home.waitFor("secrets", secretName, (renewed) => decoded(renewed.data["tls.crt"]) === "renewed");

    const ingress = { tls: [{ secretName }], defaultBackend: { service: { name: "web", port: { number: 80 } } } };
    const annotations = { "cert-manager.io/issuer": name };
    await home.create({
      apiVersion: "networking.k8s.io/v1",
      kind: "Ingress",
      metadata: { name, annotations },
      spec: ingress,
    });
    expect((await twin.waitFor("ingresses", name)).metadata.annotations).toMatchObject(annotations);
    await caughtUp(agent, "secrets");
    expect(await writesTo(provider, agent, secretName)).toEqual([]);
  });

  test("bring home no Secret of a Certificate that is the provider's own", async () => {
    await twin.create(certificates.object("theirs", { secretName: "theirs-tls", issuerRef: { name: "patched" } }));
    await issue(twin, "theirs");
    await home.create(certificates.object("ours", { secretName: "ours-tls", issuerRef: { name: "patched" } }));
    await issue(twin, "ours");
    await home.waitFor("secrets", "ours-tls");
    expect(await home.get("secrets", "theirs-tls")).toBeUndefined();
  });

  test("take a prefix for each DNS name from an expression", async () => {
    const translate = [{ path: "spec.dnsNames[*]", expression: { toHost: '"my-prefix"+value' } }];
    await send(agent, certificates, "prefixed", { dnsNames: ["a", "b"] });
    await agent.configure({
      sync: { toHost: { customResourceDefinitions: { [certificates.name]: { enabled: true, translate } } } },
    });
    await twin.waitFor(certificates.name, "prefixed", ({ spec }) =>
      expect(spec.dnsNames).toEqual(["my-prefixa", "my-prefixb"]),
    );
    expect((await home.get(certificates.name, "prefixed")).spec.dnsNames).toEqual(["a", "b"]);
  });

  test("keep a selector that has a labels patch", async () => {
    const translate = [{ path: "spec.labelSelector", labels: {} }];
    await agent.configure({
      sync: { toHost: { customResourceDefinitions: { [issuers.name]: { enabled: true, translate } } } },
    });
    const labelSelector = { matchLabels: { app: "web" } };
    expect((await send(agent, issuers, "selecting", { labelSelector })).spec).toEqual({ labelSelector });
  });
});

test("what was made for a copy is replaced at home when its namespace is mapped elsewhere", async (context) => {
  const kind = await startKind(context);
  const config = exporting({ [kind.name]: { patches: [{ path: "spec.secretName", reference: secret }] } });
  const agent = await startSyncAgent(context, config, { namespaces: 2, direct: false, start: false });
  for (const [index, { twin }] of agent.namespaces.entries()) {
    await agent.start({
      flags: [
        `--config=${agent.configFile}`,
        `--foreign-kubeconfig=${agent.kubeconfigs.provider}`,
        `--map=${agent.home.namespace}=${twin.namespace}`,
        "--twin-patience=1s",
      ],
    });
    await (index === 0 ? send(agent, kind, "web", { secretName: "tls" }) : twin.waitFor(kind.name, "web"));
    await twin.create(aSecret("tls", { key: twin.namespace }));
    await agent.home.waitFor("secrets", "tls", holds(twin.namespace));
    await agent.stop();
  }
  expect(decoded((await agent.namespaces[1].twin.get("secrets", "tls")).data.key)).toBe(
    agent.namespaces[1].twin.namespace,
  );
});
