import { kindTable } from "../kinds/table.ts";
import { taintEffects } from "../kube/taints.ts";

/** The part of JSON Schema that `checkShape` enforces. Editors get the same value, as manifests/sync.schema.json. */
export interface Shape {
  readonly description?: string;
  readonly type?: "object" | "array" | "string" | "boolean";
  readonly enum?: readonly string[];
  readonly anyOf?: readonly Shape[];
  readonly items?: Shape;
  readonly properties?: Readonly<Record<string, Shape>>;
  readonly required?: readonly string[];
  /** With `true`, other keys are taken for settings of vCluster's that we have not heard of. */
  readonly additionalProperties?: Shape | boolean;
}

/** Stands for a setting of vCluster's that means nothing here. Naming them tells them from our own keys, mistyped. */
export const idle: Shape = { description: "A setting of vCluster's that has no effect here." };
const idleKeys = (keys: string): Record<string, Shape> =>
  Object.fromEntries(keys.split(/\s+/).map((key) => [key, idle]));

const text = (description: string): Shape => ({ description, type: "string" });
const flag = (description: string): Shape => ({ description, type: "boolean" });

function entry(description: string, properties: Record<string, Shape>, ...required: string[]): Shape {
  return { description, type: "object", properties, required, additionalProperties: false };
}

function section(description: string, properties: Record<string, Shape>): Shape {
  return { description, type: "object", properties, additionalProperties: true };
}

const outward = text("JavaScript that gives the provider's value, from `value` and `context`.");
const homeward = text("JavaScript that gives the value at home, from `value` and `context`.");

const patch = entry(
  "A change to one field on its way. It takes one of: expressions, `reference` and `labels`.",
  {
    path: text('The field, such as spec.dnsNames[*] or metadata.annotations["example.com/key"].'),
    expression: { anyOf: [outward, entry("Both directions.", { toHost: outward, fromHost: homeward })] },
    reverseExpression: homeward,
    reference: entry(
      "The field names another object.",
      {
        apiVersion: text("The API version of that object."),
        kind: text("Its kind."),
        apiVersionPath: text("Where its API version is, below `path`."),
        kindPath: text("Where its kind is, below `path`."),
        namePath: text("Where its name is, below `path`. Without it, the field is the name."),
        namespacePath: text("Where its namespace is, below `path`."),
      },
      "apiVersion",
      "kind",
    ),
    labels: entry("The field is a label selector. Write {}.", {}),
  },
  "path",
);

const common: Record<string, Shape> = {
  enabled: flag("Whether the kind is synced."),
  patches: { description: "Applied in order.", type: "array", items: patch },
  translate: { description: "Another name for `patches`.", type: "array", items: patch },
};

const mappings = entry("Which of the provider's objects come home.", {
  byName: {
    description: 'From the provider to home, as "ns/name": "ns/name" or "ns/*": "ns/*".',
    type: "object",
    additionalProperties: text("NAMESPACE/NAME or NAMESPACE/* at home."),
  },
});

function customKinds(scopes: string[], more: Record<string, Shape> = {}): Record<string, Shape> {
  const kind = entry(
    "One custom kind.",
    {
      ...common,
      scope: { ...text("The scope of the kind."), enum: ["", ...scopes] },
      useExistingDefinition: flag("Sync the kind even if someone else has installed its CRD at home."),
      ...more,
    },
    "enabled",
  );
  const kinds: Shape = { description: "By PLURAL.GROUP[/VERSION].", type: "object", additionalProperties: kind };
  return { customResources: kinds, customResourceDefinitions: kinds };
}

const builtIn = (more: Record<string, Shape> = {}): Shape => entry("A built-in kind.", { ...common, ...more });
const all = flag("Also send those that nothing refers to.");

/** Each key in lower case is the kind's plural. */
export const builtInExports: Record<string, Shape> = {
  pods: builtIn(
    idleKeys(`translateImage enforceTolerations useSecretsForSATokens runtimeClassName priorityClassName rewriteHosts
      hybridScheduling`),
  ),
  ...Object.fromEntries(
    kindTable.flatMap(({ sync }) => (sync ? [[sync.key, builtIn(sync.hasAll ? { all } : {})]] : [])),
  ),
};

export const builtInImports: Record<string, Shape> = {
  configMaps: builtIn({ mappings }),
  secrets: builtIn({ mappings }),
};

const values = (description: string): Shape => ({ description, type: "object", additionalProperties: {} });

const taint = entry(
  "A taint of the pool's machines.",
  {
    key: text("Its key."),
    value: { description: "Its value." },
    effect: { ...text("Its effect."), enum: taintEffects },
  },
  "key",
  "effect",
);

const pool = entry("One pool of the provider's machines.", {
  labels: values("The labels that all its machines have."),
  taints: { description: "Its twins tolerate these.", type: "array", items: taint },
  capacity: values("What its machines have together, or may grow to."),
});

const devices = entry(
  "Some devices that are all alike.",
  {
    class: text("The provider's DeviceClass for them."),
    driver: text("The name of their driver."),
    count: { description: "How many there are." },
    pool: { description: "The pool that has them. By default the agent's own node shows them." },
    attributes: values("What selectors read, as the driver names it."),
    capacity: values("Amounts that selectors read, such as memory."),
  },
  "class",
  "driver",
  "count",
);

export const configShape = section("A sync configuration for twinlet, or a whole vcluster.yaml.", {
  pools: {
    description: "The provider's pools, by their value of --node-per-label.",
    type: "object",
    additionalProperties: pool,
  },
  devices: { description: "The provider's devices, where the agent cannot read them.", type: "array", items: devices },
  sync: section("What is synced between this cluster and the provider.", {
    toHost: section("Objects that go to the provider.", {
      ...builtInExports,
      ...customKinds(["Namespaced"]),
      ...idleKeys(`endpoints namespaces persistentVolumes priorityClasses resourceClaims
        resourceClaimTemplates serviceAccounts storageClasses volumeSnapshots volumeSnapshotContents`),
    }),
    fromHost: section("Objects that come from the provider, read-only.", {
      ...builtInImports,
      ...customKinds(["Cluster", "Namespaced"], { mappings }),
      ...idleKeys(`csiDrivers csiNodes csiStorageCapacities deviceClasses events ingressClasses nodes priorityClasses
        runtimeClasses storageClasses volumeSnapshotClasses`),
    }),
  }),
});

export function editorSchema(): string {
  return `${JSON.stringify({ $schema: "http://json-schema.org/draft-07/schema#", ...configShape }, null, 2)}\n`;
}
