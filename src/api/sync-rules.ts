import type { NamespacedRef } from "../kube/objects.ts";
import type { Declarations } from "./pools.ts";
import type { Path } from "./sync-path.ts";

// A `sync:` block once it has been read and checked. It is plain data, so two can be compared.

export interface ReferenceRule {
  readonly apiVersion: string;
  readonly kind: string;
  /** Each is relative to the patch's own path. Without `namePath`, the value there is the name. */
  readonly apiVersionPath?: Path | undefined;
  readonly kindPath?: Path | undefined;
  readonly namePath?: Path | undefined;
  readonly namespacePath?: Path | undefined;
}

export type Patch = { readonly path: Path } & (
  | { readonly mode: "expression"; readonly out?: string | undefined; readonly home?: string | undefined }
  | { readonly mode: "reference"; readonly reference: ReferenceRule }
  | { readonly mode: "labels" }
);

export interface KindRule {
  /** Empty for ConfigMaps and Secrets. */
  readonly group: string;
  readonly plural: string;
  readonly version: string | undefined;
  readonly patches: readonly Patch[];
  /** The kind is synced even if someone else has installed its CRD at home. */
  readonly useExistingDefinition: boolean;
}

/** One entry of `mappings.byName`. Without a name, it takes a whole namespace and keeps the names. */
export interface ImportMapping {
  /** An empty namespace is that of the provider's kubeconfig. */
  readonly from: { readonly namespace: string; readonly name?: string | undefined };
  readonly to: { readonly namespace: string; readonly name?: string | undefined };
}

export interface ImportRule extends KindRule {
  /** In order of precedence. A cluster-scoped kind has none, and any other at least one. */
  readonly mappings: readonly ImportMapping[];
}

export interface BuiltInRule {
  readonly enabled: boolean;
  /** For ConfigMaps and Secrets: whether those that nothing refers to go too, whatever the flags say. */
  readonly all: boolean;
  readonly patches: readonly Patch[];
}

/** It holds only the custom kinds and imports that are enabled. */
export interface SyncRules {
  /** By plural, such as `ingresses`. */
  readonly builtIn: Readonly<Partial<Record<string, BuiltInRule>>>;
  readonly exports: readonly KindRule[];
  readonly imports: readonly ImportRule[];
  /** Absent until a configuration has loaded. */
  readonly declared?: Declarations | undefined;
  /** The whole file, for `context.vcluster.config`. */
  readonly document: unknown;
}

export const noRules: SyncRules = {
  builtIn: {},
  exports: [],
  imports: [],
  declared: { pools: [], devices: [] },
  document: {},
};

/** An object that another one names. */
export interface Reference extends NamespacedRef {
  readonly group: string;
  readonly kind: string;
}

/** As a CRD is named, or for a built-in kind its plural. */
export function nameOf({ group, plural }: Pick<KindRule, "group" | "plural">): string {
  return group ? `${plural}.${group}` : plural;
}
