import { jsonAnnotation } from "../kube/objects.ts";
import { groupOf } from "../kube/resources.ts";
import type { Node, Resource, StringMap } from "../kube/types.ts";
import { records } from "./names.ts";
import type { ProviderIdentity } from "./provider-identity.ts";
import type { SyncRules } from "./sync-rules.ts";

/** Where the provider's kubeconfig is: in a file on the agent's machine, or in a Secret of the tenant namespace. */
export type KubeconfigLocation =
  { readonly path: string; readonly context?: string | undefined } | { readonly secretName: string };

/** PEM files: the authority that vouches for the other side, and this side's certificate and key. */
export interface TlsFiles {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
}

export type PluginAddress = { readonly socket: string } | { readonly hostPort: string; readonly tls: TlsFiles };

/** Two ranges that clash, each as its own cluster knows it. A single address is a range with a full prefix. */
export interface Overlap {
  readonly home: string;
  readonly provider: string;
}

/** How the agent runs, kept on its Node so that `twinlet remove` finds all that it made. It holds no secret. */
export interface AgentRecord {
  readonly homeId: string;
  /** Holds the election Lease. */
  readonly tenantNamespace: string;
  readonly kubeconfig?: KubeconfigLocation | undefined;
  /** In place of a kubeconfig. */
  readonly plugin?: PluginAddress;
  /** Of a provider that is a cluster. */
  readonly provider?: ProviderIdentity | undefined;
  /** Why no pod address crosses, though the network is routed. */
  readonly overlap?: Overlap | undefined;
  /** Present while anything of the tunnel exists. The namespace holds its objects on the consumer. */
  readonly tunnel?: { readonly namespace: string } | undefined;
  /** Why a shared twin namespace has no DNS. */
  readonly dnsProblem?: string | undefined;
  /** The Nodes of its pools. A name is recorded before its Node is registered, and until that is gone. */
  readonly poolNodes?: readonly string[] | undefined;
  /** The OS and architecture that were last read from the provider's nodes. */
  readonly platform?: StringMap | undefined;
  /** It has dealt with devices, so copies of claims, ResourceSlices or DeviceClasses may be left. */
  readonly hasDevices?: boolean | undefined;
  readonly twinNamespaces: readonly string[];
  /** Consumer namespace to twin namespace. Absent if that is too long, and in what an earlier release wrote. */
  readonly namespaces?: StringMap | undefined;
  /** Each twin namespace that is shared, with the consumer's namespace that has plain names there, or else "". */
  readonly shared?: StringMap | undefined;
  /** No longer mapped, oldest first. Copies may be left in them. */
  readonly formerNamespaces?: readonly string[];
  /** For those of them in which a namespace had plain names: which one. */
  readonly formerlyPlain?: StringMap | undefined;
  /** The custom kinds that are or were synced. */
  readonly kinds?: readonly Resource[] | undefined;
  /** The last good rules for built-in kinds, for a start at which the configuration is broken. */
  readonly builtIn?: SyncRules["builtIn"] | undefined;
}

/** Namespaces may come and go for years, and an annotation's room is limited. */
const formerNamespacesKept = 100;
const longestPart = 64 * 1024;

export function agentRecordOf(node: Node): Partial<AgentRecord> {
  return jsonAnnotation<AgentRecord>(node, records.agent);
}

export function nextRecord(before: Partial<AgentRecord>, now: AgentRecord): AgentRecord {
  const mapped = new Set(now.twinNamespaces);
  const former = [before.formerNamespaces ?? [], before.twinNamespaces ?? []]
    .flat()
    .filter((name) => !mapped.has(name))
    .slice(-formerNamespacesKept);
  const rulesLength = JSON.stringify(now.builtIn ?? {}).length;
  const kinds = new Map(
    [...(before.kinds ?? []), ...(now.kinds ?? [])].map((kind) => [`${kind.plural}.${groupOf(kind.apiVersion)}`, kind]),
  );
  return {
    ...now,
    platform: now.platform ?? before.platform,
    builtIn: rulesLength > "{}".length && rulesLength <= longestPart ? now.builtIn : undefined,
    namespaces: JSON.stringify(now.namespaces ?? {}).length <= longestPart ? now.namespaces : undefined,
    kinds: kinds.size > 0 ? [...kinds.values()] : undefined,
    twinNamespaces: [...mapped].sort(),
    formerNamespaces: former,
    formerlyPlain: plainNamespacesIn(former, before),
  };
}

/** It lets a mapping that was mistyped for one start be corrected with no copy renamed. */
function plainNamespacesIn(targets: readonly string[], record: Partial<AgentRecord>): StringMap | undefined {
  if (targets.length === 0) return undefined;
  const { formerlyPlain = {}, namespaces = {}, shared = {} } = record;
  const alone = Object.entries(namespaces).map(([source, target]) => [target, source] as const);
  const known = new Map([...Object.entries(formerlyPlain), ...alone, ...Object.entries(shared)]);
  const entries = [...known].filter(([target, source]) => source && targets.includes(target));
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
