import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test, vi } from "vitest";
import { parseAllDocuments, stringify } from "yaml";
import { InputError } from "../src/util/errors.ts";
import { qualified } from "../test/support/context.ts";
import { sync } from "./sync.ts";

const { run } = sync;

// The first expression starts a worker, which a busy machine can take seconds to do.
vi.setConfig({ testTimeout: 60_000 });

const folder = mkdtempSync(join(tmpdir(), "twinlet-sync-"));
afterAll(() => rmSync(folder, { recursive: true }));

const config = `
controlPlane: {}
sync:
  toHost:
    services: { enabled: false }
    ingresses:
      patches: [{ path: 'metadata.annotations["example.com/by"]', expression: context.vcluster.name }]
    customResources:
      mice.example.com: { enabled: true }
      widgets.example.com/v1:
        enabled: true
        patches:
          - { path: "spec.hosts[*]", expression: '"eu." + value.trim()' }
          - { path: spec.key, reference: { apiVersion: v1, kind: Secret, namePath: name, namespacePath: namespace } }
          - { path: spec.issuer, reference: { apiVersion: example.com/v1, kind: Issuer, namePath: name, kindPath: kind } }
          - { path: spec.selector, labels: {} }
          - { path: status.host, reverseExpression: value.slice(3) }
  fromHost:
    secrets: { enabled: true, mappings: { byName: { "/token": "team/key" } } }
    customResources:
      policies.example.com: { enabled: true }
      offers.example.com: { enabled: true, mappings: { byName: { "shared/*": "team/*" } } }
`;

async function check(object?: unknown, flags = "") {
  const files = (object === undefined ? [config] : [config, object]).map((content, index) => {
    writeFileSync(join(folder, `${index}.yaml`), typeof content === "string" ? content : stringify(content));
    return join(folder, `${index}.yaml`);
  });
  const spies = [process.stdout, process.stderr].map((stream) => vi.spyOn(stream, "write").mockReturnValue(true));
  try {
    await run(["check", ...files, ...flags.split(" ").filter(Boolean)], AbortSignal.abort());
    const [out = "", notes] = spies.map((spy) => spy.mock.calls.map(([text]) => text).join(""));
    return { out, notes, objects: object ? parseAllDocuments(out).map((each) => each.toJS()) : [] };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

const an = (kind: string, fields = {}, apiVersion = "example.com/v1") => ({
  apiVersion,
  kind,
  metadata: { name: "token" },
  ...fields,
});

test("a configuration alone is summed up, with its notices apart", async () => {
  const { out, notes } = await check();
  expect(notes).toMatch(/^Note: .*these do not apply here: controlPlane\n$/);
  expect(out).toBe(`The configuration is valid.
not to the provider: services
to the provider: ingresses, 1 patch
to the provider: mice.example.com
to the provider: widgets.example.com/v1, 5 patches
from the provider: policies.example.com
from the provider: offers.example.com
  shared/* -> team/*
from the provider: secrets
  (own namespace)/token -> team/key
`);
});

test("an export is shown patched, in its twin namespace and without status", async () => {
  const widget = an("Widget", { spec: { hosts: ["a"], key: { name: "k", namespace: "b" } }, status: { host: "x" } });
  const [shown] = (await check(widget, "-n a --map a=far-a,b=far-b")).objects;
  expect(shown).toEqual({
    ...an("Widget", { spec: { hosts: ["eu.a"], key: { name: "k", namespace: "far-b" } } }),
    metadata: expect.objectContaining({ name: "token", namespace: "far-a" }),
  });
});

test("a cluster-scoped import gets no namespace", async () => {
  const [{ metadata }] = (await check(an("Policy"))).objects;
  expect([metadata.name, metadata.namespace]).toEqual(["token", undefined]);
});

test.for<[string, object, string, object]>([
  ["an import in its mapped namespace", an("Offer"), "-n shared", { metadata: { namespace: "team" } }],
  ["a mapped Secret as home gets it", an("Secret", {}, "v1"), "", { metadata: { namespace: "team", name: "key" } }],
  ["the same going out", an("Secret", {}, "v1"), "--from home", { metadata: { namespace: "default-twin" } }],
  ["a Secret that no mapping takes", an("Secret", {}, "v1"), "--provider-namespace x", { metadata: { name: "token" } }],
  [
    "an export's status at home",
    an("Widget", { status: { host: "eu.a" } }),
    "--from provider",
    { status: { host: "a" } },
  ],
  ["a kind with an unusual plural", an("Mouse"), "--plural mice -o json", { kind: "Mouse" }],
  ["a pod", an("Pod", { spec: { containers: [{ name: "c" }] } }, "v1"), "", { spec: { containers: [{ name: "c" }] } }],
  [
    "a patched Ingress",
    an("Ingress", { spec: {} }, "networking.k8s.io/v1"),
    "--nodename gpu",
    { kind: "Ingress", metadata: { annotations: { "example.com/by": "gpu" } } },
  ],
])("it shows %s", async ([, object, flags, wanted]) => {
  expect((await check(object, flags)).objects).toMatchObject([wanted]);
});

test("a file may hold several documents and lists, which are read as kubectl reads them", async () => {
  const first = `${stringify(an("Widget"))}spec: { mode: 0644, lit: yes, day: 2026-01-02, at: 10:30, tag: e1 }\n`;
  const { objects } = await check(`${first}---\n${stringify({ kind: "List", items: [an("Policy"), an("Widget")] })}`);
  expect(objects.map(({ kind }) => kind)).toEqual(["Widget", "Policy", "Widget"]);
  expect(objects[0].spec).toEqual({ mode: 420, lit: true, day: "2026-01-02", at: "10:30", tag: "e1" });
});

test.for<[string, unknown, string, string]>([
  ["a kind with no entry", an("Mouse"), "", "line 1: Mouse token: no enabled entry has its kind"],
  ["another version", an("Widget", {}, "example.com/v2"), "", "the configuration syncs v1"],
  ["an object that no mapping takes", an("Offer"), "", "no mapping imports default/token"],
  ["an import going out", an("Offer"), "--from home", "only comes from the provider"],
  ["a namespace with no twin", an("Widget"), "--map a=b", "--map has no namespace default"],
  ["a disabled kind", an("Service", { spec: {} }, "v1"), "", "disables its kind"],
  ["an expression that throws", an("Widget", { spec: { hosts: [1] } }), "", "spec.hosts"],
  ["a pod with no spec", an("Pod", {}, "v1"), "", "not a valid Pod"],
  [
    "a private Ingress that would get a public class",
    an(
      "Ingress",
      {
        spec: { ingressClassName: "nginx-internal" },
        metadata: { name: "web", annotations: { "alb.ingress.kubernetes.io/scheme": "internal" } },
      },
      "networking.k8s.io/v1",
    ),
    "--remote-real-ingress-class-name public",
    "are not copied",
  ],
  ["an object with no name", an("Widget", { metadata: {} }), "", "metadata.name is missing"],
  ["an empty file", "", "", "holds no object"],
])("it says why it cannot show %s", async ([, object, flags, reason]) => {
  const outcome = check(object, flags);
  await expect(outcome).rejects.toThrow(InputError);
  await expect(outcome).rejects.toThrow(reason);
});

describe("in a shared twin namespace", () => {
  const inRed = (fields: object, more = {}) =>
    an("Widget", { metadata: { name: "token", namespace: "red", ...more }, ...fields });
  const label = { "twinlet.dev/namespace": "red" };

  test("both forms are shown: references are renamed, and selectors narrowed", async () => {
    const spec = { key: { name: "db" }, issuer: { name: "ca", kind: "ClusterIssuer" }, selector: {} };
    const { objects } = await check(inRed({ spec }), "--twin-names both");
    expect(objects.map(({ metadata }) => metadata.name)).toEqual(["token", qualified("red/token")]);
    expect(objects.map((each) => each.spec)).toEqual([
      spec,
      { ...spec, key: { name: qualified("red/db") }, selector: { matchLabels: label } },
    ]);
  });

  test.for([
    [{ app: "web" }, { app: "web", ...label }],
    [{ matchExpressions: [] }, { matchExpressions: [], matchLabels: label }],
  ])("the selector %j becomes %j", async ([selector, want]) => {
    expect((await check(inRed({ spec: { selector } }), "--map *=lent")).objects[0].spec.selector).toEqual(want);
  });

  test("a status comes home with home's names", async () => {
    const metadata = { name: qualified("red/token"), namespace: "lent" };
    const status = { next: `${qualified("red/token")}-x7k2p` };
    const { objects } = await check(an("Widget", { metadata, status }), "--map red=lent,blue=lent --from provider");
    expect(objects).toMatchObject([{ metadata: { name: "token", namespace: "red" }, status: { next: "token-x7k2p" } }]);
  });

  test("a name with no patch is noted, and a reference to the other namespace is refused", async () => {
    expect((await check(inRed({ spec: { secretName: "db" } }), "--map *=lent")).notes).toContain(
      "a name in spec.secretName",
    );
    await expect(
      check(inRed({ spec: { key: { name: "db", namespace: "blue" } } }), "--map red=lent,blue=lent"),
    ).rejects.toThrow("are kept apart");
  });
});
