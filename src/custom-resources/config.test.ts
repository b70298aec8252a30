import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { parse, stringify } from "yaml";
import * as z from "zod";
import { nameOf, noRules } from "../api/sync-rules.ts";
import { InputError } from "../util/errors.ts";
import { decodeText } from "../util/text-file.ts";
import { loadRules } from "./config.ts";

// The first expression starts a worker, which a busy machine can take seconds to do.
vi.setConfig({ testTimeout: 60_000 });

const load = (config: unknown) => loadRules(typeof config === "string" ? config : stringify(config), "f.yaml");
const exporting = (entry: object, name = "widgets.example.com", key = "customResources") => ({
  sync: { toHost: { [key]: { [name]: { enabled: true, ...entry } } } },
});
const importing = (entry: object, name = "widgets.example.com") => ({
  sync: { fromHost: { customResources: { [name]: { enabled: true, ...entry } } } },
});
const mapped = (byName: object, more = {}, name = "certificaterequests.cert-manager.io") =>
  importing({ scope: "Namespaced", mappings: { byName }, ...more }, name);
const patched = (...patches: object[]) => exporting({ patches });
const older = (translate?: object[], name = "certificates.cert-manager.io") =>
  exporting({ translate }, name, "customResourceDefinitions");
const secret = { apiVersion: "v1", kind: "Secret" };
const issuer = { apiVersion: "cert-manager.io/v1", kind: "Issuer" };
const clusterIssuers = { customResourceDefinitions: { "clusterissuers.cert-manager.io": { enabled: true } } };

const certManager = {
  sync: {
    toHost: {
      ingresses: {
        enabled: true,
        translate: [{ path: 'metadata.annotations["cert-manager.io/issuer"]', reference: issuer }],
      },
      customResourceDefinitions: {
        "certificates.cert-manager.io": {
          enabled: true,
          translate: [
            { path: "spec.secretName", reference: secret },
            { path: "spec.issuerRef", reference: { ...issuer, kindPath: "kind", namePath: "name" } },
            { path: "status.nextPrivateKeySecretName", reference: secret },
          ],
        },
        "issuers.cert-manager.io": {
          enabled: true,
          translate: [{ path: "spec.acme.privateKeySecretRef.name", reference: secret }],
        },
      },
    },
    fromHost: clusterIssuers,
  },
};

const multiNamespace = {
  experimental: { multiNamespaceMode: { enabled: true } },
  sync: {
    toHost: {
      secrets: { all: true },
      ingresses: { enabled: true },
      customResourceDefinitions: {
        "certificates.cert-manager.io": { enabled: true },
        "issuers.cert-manager.io": { enabled: true },
      },
    },
    fromHost: clusterIssuers,
  },
};

const stripped = {
  path: "metadata.annotations[*]",
  reverseExpression: "value.startsWith('www.') ? value.slice(4) : value",
};
const vclusterExamples = Object.entries({
  "a cluster-scoped import": importing({ scope: "Cluster" }, "clusterissuers.cert-manager.io"),
  "a whole namespace": mapped({ "foo/*": "bar/*" }),
  "one object": mapped({ "foo/cm-name": "bar/cm-name" }),
  "the own namespace": mapped({ "": "my-virtual" }),
  "the own namespace, with an asterisk": mapped({ "": "my-virtual-namespace/*" }),
  "the own namespace into default": mapped({ "": "default" }, {}, "examples.demo.loft.sh"),
  "one object of the own namespace": mapped({ "/my-cm": "my-virtual/my-cm" }),
  "a renamed object": mapped({ "cert-manager/foo": "my-virtual/my-foo" }),
  "a patched import": mapped({ "default/my-cm": "barfoo2/cm-my" }, { patches: [stripped] }),
  "a plain export": older(),
  "a reference": older([{ path: "spec.secretName", reference: secret }]),
  "a selector": older([{ path: "spec.labelSelector", labels: {} }], "my-resource.my-group.io"),
  "an expression": older([{ path: "spec.dnsNames[*]", expression: { toHost: '"my-prefix"+value' } }]),
  "cert-manager with references": certManager,
  "cert-manager with all Secrets": multiNamespace,
});

const editor = z.fromJSONSchema(JSON.parse(readFileSync("manifests/sync.schema.json", "utf8")));

test.for(vclusterExamples)("vCluster's way to write %s loads, and passes the editors' schema", async ([, config]) => {
  const { rules, notices } = await load(config);
  expect(rules.exports.length + rules.imports.length).toBeGreaterThan(0);
  expect(notices).toEqual(config === multiNamespace ? ["f.yaml: these do not apply here: experimental"] : []);
  expect(editor.safeParse(parse(stringify(config))).error).toBeUndefined();
});

test.for([exporting({ enabeld: true }), exporting({ scope: "Cluster" }), patched({ labels: {} })])(
  "the editors' schema refuses %j",
  (config) => expect(editor.safeParse(config).success).toBe(false),
);

test("every configuration in the manual loads", async () => {
  const blocks = [...readFileSync("docs/sync-config.md", "utf8").matchAll(/```yaml\n([^`]*)```/g)];
  expect(blocks.length).toBeGreaterThan(0);
  for (const [, text] of blocks) expect((await load(text)).notices).toEqual([]);
});

test("kinds, references and built-in entries become rules", async () => {
  const { rules } = await load(certManager);
  expect(rules.exports.map(nameOf)).toEqual(["certificates.cert-manager.io", "issuers.cert-manager.io"]);
  expect(rules.exports[0]?.patches[1]).toMatchObject({
    mode: "reference",
    reference: { ...issuer, kindPath: { text: "kind" }, namePath: { text: "name" } },
  });
  expect(rules.imports).toMatchObject([{ plural: "clusterissuers", version: undefined, mappings: [] }]);
  expect(rules.builtIn.ingresses?.patches).toHaveLength(1);
  expect(rules.document).toEqual(certManager);
  expect((await load(multiNamespace)).rules.builtIn.secrets).toEqual({ enabled: true, all: true, patches: [] });
});

test("both spellings give the same rules", async () => {
  const name = "widgets.example.com/v1beta1";
  const { rules } = await load(older([{ path: "a", expression: { toHost: "1", fromHost: "2" } }], name));
  expect(rules.exports).toMatchObject([{ version: "v1beta1", patches: [{ out: "1", home: "2" }] }]);
  const today = exporting({ patches: [{ path: "a", expression: "1", reverseExpression: "2" }] }, name);
  expect((await load(today)).rules.exports).toEqual(rules.exports);
});

test("ConfigMaps are imported with their mappings in order of precedence", async () => {
  const configMaps = { enabled: true, mappings: { byName: { "": "a", "b/x": "c/y" } } };
  expect((await load({ sync: { fromHost: { configMaps } } })).rules.imports).toMatchObject([
    { group: "", plural: "configmaps", mappings: [{ from: { namespace: "b" } }, { from: { namespace: "" } }] },
  ]);
});

test("a disabled entry is left out, and may name a kind that goes the other way", async () => {
  const { rules } = await load({ sync: { ...exporting({}).sync, ...importing({ enabled: "no" }).sync } });
  expect([rules.exports.length, rules.imports.length]).toEqual([1, 0]);
});

test.for(["", "# nothing yet\n", "---\n"])("%j gives no rules", async (text) => {
  expect(await load(text)).toEqual({ rules: noRules, notices: [] });
});

test("a whole vcluster.yaml gets one notice", async () => {
  const { notices } = await load({
    controlPlane: { distro: {} },
    rbac: {},
    sync: {
      toHost: { pods: { enabled: true, rewriteHosts: {} }, endpoints: {}, persistentVolumes: {}, customResources: {} },
      fromHost: { nodes: {}, csiNodes: { enabled: "auto" }, secrets: { enabled: false, mappings: { byName: {} } } },
    },
  });
  expect(notices).toEqual([
    "f.yaml: these do not apply here: controlPlane, rbac, sync.toHost.pods.rewriteHosts, sync.toHost.endpoints, " +
      "sync.toHost.persistentVolumes, sync.fromHost.nodes, sync.fromHost.csiNodes",
  ]);
});

test.for<[string, object, string]>([
  ["reverseExpression alone outside status", patched({ path: "spec.a", reverseExpression: "1" }), "is dropped"],
  ["expression alone in status", patched({ path: "status.a", expression: "1" }), "is dropped"],
  ["both on an import", importing({ patches: [{ ...stripped, expression: "1" }] }), "has no effect"],
  ["a reference to another kind", patched({ path: "spec.a", reference: issuer }), "does not come home"],
  ["a name inside a wildcard's target", mapped({ "a/*": "b/*", "c/x": "b/x" }), "imports nothing of that name"],
])("%s gets a notice", async ([, config, notice]) => {
  expect((await load(config)).notices).toEqual([expect.stringContaining(notice)]);
});

const toHost = (section: object) => ({ sync: { toHost: section } });
const bomb = (use: (alias: string) => string) =>
  Array.from({ length: 30 }, (_, n) => `k${n}: &k${n} ${n ? use(`*k${n - 1}`) : "{a: b}"}`).join("\n");

test.for<[string, unknown, string]>([
  [
    "a bad path",
    patched({ path: "a[", labels: {} }),
    'line 7: sync.toHost.customResources["widgets.example.com"].patches[0].path is not valid',
  ],
  [
    "a syntax error",
    patched({ path: "a", expression: "value +" }),
    'line 8: sync.toHost.customResources["widgets.example.com"].patches[0].expression is not valid JavaScript',
  ],
  [
    "a dead mapping",
    mapped({ "foo/": "bar/" }),
    'line 9: sync.fromHost.customResources["certificaterequests.cert-manager.io"].mappings.byName["foo/"] has',
  ],
  ["a dead mapping in a disabled entry", mapped({ foo: "bar" }, { enabled: false }), "neither NAMESPACE/NAME"],
  ["two names with one target", mapped({ "a/x": "c/x", "b/x": "c/*" }), "shares the target c/x with line 9"],
  ["two namespaces with one target", mapped({ "a/*": "c/*", "": "c" }), "shares the target c/*"],
  ["a namespaced import without mappings", mapped({}), "nothing would be imported"],
  ["mappings of a cluster-scoped kind", mapped({ "": "a" }, { scope: "Cluster" }), "with scope Cluster"],
  [
    "mappings that are not enabled or disabled",
    { sync: { fromHost: { secrets: { mappings: { byName: { "": "a" } } } } } },
    "enabled is missing",
  ],
  ["mappings on an export", exporting({ mappings: {} }), "mappings is not a known key"],
  ["a cluster-scoped export", exporting({ scope: "Cluster" }), "write Namespaced"],
  ["expression on an import", importing({ patches: [{ path: "a", expression: "1" }] }), "write reverseExpression"],
  ["toHost on an import", importing({ patches: [{ path: "a", expression: { toHost: "1" } }] }), "write fromHost"],
  ["mixed spellings", patched({ path: "a", expression: { toHost: "1" }, reverseExpression: "2" }), "mixes two"],
  ["both lists of patches", exporting({ patches: [], translate: [] }), "another name for patches"],
  ["a patch with no mode", patched({ path: "a" }), "does nothing"],
  ["a patch with two modes", patched({ path: "a", labels: {}, reference: secret }), "more than one thing"],
  ["one path twice", patched({ path: "a[0]", labels: {} }, { path: ".a.0", labels: {} }), "also patched on line 7"],
  ["a patch of the name", patched({ path: 'metadata["name"]', expression: "1" }), "cannot be patched"],
  [
    "a patch of a built-in status",
    toHost({ services: { patches: [{ path: "status.a", labels: {} }] } }),
    "built-in kind",
  ],
  ["a reference without a kind", patched({ path: "a", reference: { apiVersion: "v1" } }), "kind is missing"],
  [
    "a group for an API version",
    patched({ path: "a", reference: { ...issuer, apiVersion: "a.io" } }),
    "not an API version",
  ],
  ["kindPath alone", patched({ path: "a", reference: { ...secret, kindPath: "kind" } }), "needs namePath"],
  ["a wildcard in namePath", patched({ path: "a", reference: { ...secret, namePath: "[*]" } }), "one value"],
  [
    "both directions",
    { sync: { ...exporting({}).sync, ...importing({}, "widgets.example.com/v1").sync } },
    "same kind as",
  ],
  [
    "two versions",
    toHost({ customResources: { "a.b.c/v1": { enabled: true }, "a.b.c/v2": { enabled: true } } }),
    "same kind as",
  ],
  ["a kind with no group", exporting({}, "widgets"), "is not PLURAL.GROUP"],
  ["a built-in group", exporting({}, "deployments.apps"), "cannot have a CRD"],
  ["a built-in group with dots", importing({}, "roles.rbac.authorization.k8s.io"), "cannot have a CRD"],
  ["a kind of the peering", exporting({}, "shadowpods.offloading.liqo.io"), "runs the peering"],
  ["an entry without enabled", exporting({ enabled: undefined }), "enabled is missing"],
  ["an empty entry", toHost({ customResources: { "a.b.c": null } }), "is empty"],
  ["disabled pods", toHost({ pods: { enabled: false } }), "cannot be false"],
  ["a mistyped section", { sync: { tohost: {} } }, "line 2: sync.tohost is not a known key; did you mean toHost?"],
  ["a mistyped built-in kind", toHost({ secret: {} }), "did you mean secrets?"],
  ["an unknown key in an entry", toHost({ secrets: { colour: 1 } }), "the keys here are"],
  ["a section without sync", { toHost: {} }, "it belongs under sync"],
  ["kinds without a direction", { sync: { customResources: {} } }, "under toHost or fromHost"],
  ["a custom kind among the built-in ones", toHost({ "a.b.c": {} }), "belongs under customResources"],
  ["lost indentation", "sync:\ntoHost:\nsecrets:\nall: true\n", "line 2: toHost is misplaced"],
  ["a word for a boolean", exporting({ enabled: "maybe" }), "write true or false"],
  ["a ConfigMap", { apiVersion: "v1", kind: "ConfigMap" }, "is a Kubernetes object"],
  ["a list", "- sync\n", "the top level is not a mapping"],
  ["a key twice", "sync: {}\nsync: {}\n", 'line 2: the key "sync" is also on line 1'],
  ["two documents", "sync: {}\n---\nsync: {}\n", "second YAML document"],
  ["a non-breaking space", "sync:\n  toHost:\u00a0{}\n", "line 2: it has non-breaking spaces"],
  ["tabs", "sync:\n\ttoHost: {}\n", "line 2: this is not valid YAML; indent with spaces"],
  ["an alias inside its anchor", "a: &a [*a]\n", "no finished anchor"],
  ["an alias bomb", bomb((alias) => `[${alias}, ${alias}]`), "aliases expand"],
  ["a bomb of merges", bomb((alias) => `{<<: [${alias}, ${alias}]}`), "aliases expand"],
  ["endless nesting", `a: ${"[".repeat(20_000)}${"]".repeat(20_000)}`, "line 1"],
  ["a file above 1 MiB", `# ${"é".repeat(600_000)}`, "larger than 1 MiB"],
])("%s is refused", async ([, config, reason]) => {
  const outcome = load(config);
  await expect(outcome).rejects.toThrow(InputError);
  await expect(outcome).rejects.toThrow(reason);
});

const clean = stringify(certManager, { aliasDuplicateObjects: false });

test.for([
  ["a byte-order mark", decodeText(Buffer.from(`\uFEFF${clean}`))],
  ["a byte-order mark that was kept", `\uFEFF${clean}`],
  ["UTF-16", decodeText(Buffer.from(`\uFEFF${clean}`, "utf16le"))],
  ["CRLF that was kept", clean.replaceAll("\n", "\r\n")],
  ["anchors", stringify(certManager, { aliasDuplicateObjects: true })],
  ["JSON", JSON.stringify(certManager, null, "\t")],
  ["document markers", `---\n${clean}---\n`],
])("a file with %s reads as a clean one", async ([, text]) => {
  expect(await load(text)).toEqual(await load(clean));
});

test("one anchor can be merged into hundreds of entries, whose own keys win", async () => {
  const entries = Array.from({ length: 300 }, (_, n) => `k${n}.a.b: {${n % 2 ? "enabled: false, " : ""}<<: *on}`);
  const { rules } = await load(`x: &on {enabled: true}\nsync: {toHost: {customResources: {${entries.join(", ")}}}}`);
  expect(rules.exports).toHaveLength(150);
});
