import type { ControlSettings } from "../api/controller-settings.ts";
import { labels } from "../api/names.ts";
import { peeringLabels } from "../api/peering-names.ts";
import * as ours from "../api/resources.ts";
import { Cache, type CacheOptions } from "../kube/cache.ts";
import type { Client } from "../kube/client.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import type { ControllerContext } from "../kube/controller.ts";
import { madeByUs } from "../kube/ensure.ts";
import { omit, selectorOf } from "../kube/objects.ts";
import * as builtIn from "../kube/resources.ts";
import type { KubeObject, Node, Resource } from "../kube/types.ts";
import type { RemovalOptions } from "../node/removal.ts";
import { lastApplied } from "../translate/metadata.ts";
import { InputError } from "../util/errors.ts";

/** A Role of this name, in any namespace, is bound to every agent that the controller runs. */
const agentSyncRole = "twinlet-node-sync";

export type World = ReturnType<typeof watchWorld>;

/** What the controllers and webhooks of one cluster share. */
export interface Plane extends ControllerContext {
  readonly settings: ControlSettings;
  /** Loaded. */
  readonly world: World;
  /** A client that ends with the signal: of a peer, or with no config of this cluster. */
  readonly connect: (signal: AbortSignal, peer?: { id: string; config: () => ClusterConfig }) => Client;
  /** Says why a kubeconfig is not that of the Node's provider, if it is not. */
  readonly whyNotItsProvider: (node: Node, config: ClusterConfig) => Promise<string | undefined>;
  /** What a node has on its provider, which is absent if it is to be left as it is. */
  readonly belongings: (node: Node, provider: Client | undefined) => Promise<Pick<RemovalOptions, "sweep" | "volumes">>;
}

export function watchWorld(control: ControllerContext) {
  const watch = <T extends KubeObject>(resource: Resource<T>, options?: CacheOptions<T>): Cache<T> =>
    new Cache(control, resource, options).start();
  const made = { labelSelector: selectorOf(madeByUs) };
  return {
    namespaces: watch(builtIn.namespaces, { metadataOnly: true, transform: ({ metadata }) => ({ metadata }) }),
    nodes: watch(builtIn.nodes, { transform: slimNode }),
    secrets: watch(builtIn.secrets, { labelSelector: labels.remoteClusterId }),
    storageClasses: watch(builtIn.storageClasses),
    deployments: watch(builtIn.deployments, { labelSelector: `${peeringLabels.component}=virtual-kubelet` }),
    roleBindings: watch(builtIn.roleBindings, made),
    syncRoles: watch(builtIn.roles, { fieldSelector: `metadata.name=${agentSyncRole}` }),
    peers: watch(ours.foreignClusters),
    tenants: watch(ours.tenants),
    identities: watch(ours.identities),
    renews: watch(ours.renews),
    slices: watch(ours.resourceSlices),
    quotas: watch(ours.quotas),
    virtualNodes: watch(ours.virtualNodes),
    templates: watch(ours.optionsTemplates),
    maps: watch(ours.namespaceMaps),
    offloadings: watch(ours.offloadings),
  };
}

export async function loaded(caches: readonly Pick<Cache<KubeObject>, "settled" | "resource">[]): Promise<void> {
  for (const cache of caches) {
    const state = await cache.settled();
    if (typeof state !== "object") continue;
    if (state.code === 403) throw new InputError(`${state.message}; apply manifests/rbac/controller.yaml`);
    throw new InputError(`this cluster has no ${cache.resource.kind} kind; apply manifests/crds`);
  }
}

function slimNode({ metadata, spec, status }: Node): Node {
  const conditions = status?.conditions?.flatMap(({ type, status: value, message }) =>
    type === "Ready" ? [{ type, status: value, message }] : [],
  );
  return {
    metadata: { ...metadata, annotations: omit(metadata.annotations, (key) => key === lastApplied) },
    spec,
    status: { addresses: status?.addresses, conditions },
  };
}
