import type { ControlSettings } from "../api/controller-settings.ts";
import { labels } from "../api/names.ts";
import { peeringLabels } from "../api/peering-names.ts";
import * as ours from "../api/resources.ts";
import { Cache, type CacheOptions } from "../kube/cache.ts";
import { Client } from "../kube/client.ts";
import type { ClusterConfig } from "../kube/config/cluster-config.ts";
import { Credentials } from "../kube/config/credentials.ts";
import type { ControllerContext } from "../kube/controller.ts";
import { madeByUs } from "../kube/ensure.ts";
import { omit, selectorOf } from "../kube/objects.ts";
import * as builtIn from "../kube/resources.ts";
import type { KubeObject, Node, Resource } from "../kube/types.ts";
import { findHomeApi } from "../network/home-api.ts";
import type { RemovalOptions } from "../node/removal.ts";
import { lastApplied } from "../translate/metadata.ts";
import { joinHostPort } from "../util/addresses.ts";
import { InputError } from "../util/errors.ts";
import { ensureClusterId } from "./setup.ts";

/** A Role of this name, in any namespace, is bound to every agent that the controller runs. */
const agentSyncRole = "twinlet-node-sync";

export type Caches = ReturnType<typeof startCaches>;

/** What the controllers and webhooks of one cluster share. */
export interface PeeringContext extends ControllerContext {
  readonly settings: ControlSettings;
  readonly caches: Caches;
  /** Makes a client that ends with the signal: for the given peer, or else for this cluster. */
  readonly connect: (signal: AbortSignal, peer?: { id: string; config: () => ClusterConfig }) => Client;
  /** Says why a kubeconfig is not that of the Node's provider, if it is not. */
  readonly whyOtherProvider: (node: Node, config: ClusterConfig) => Promise<string | undefined>;
  /** How to remove a Node's twins and volumes. Without a client, the provider is left as it is. */
  readonly removalOptions: (
    node: Node,
    homeId: string,
    provider?: Client,
  ) => Promise<Pick<RemovalOptions, "sweep" | "volumes">>;
}

/** The settings as they are given. The cluster's ID and its API server's address are found out if they are absent. */
export type PeeringSettings = Omit<ControlSettings, "clusterId" | "apiServer"> &
  Record<"clusterId" | "apiServer", string | undefined>;

type Wiring = Pick<PeeringContext, "whyOtherProvider" | "removalOptions">;

/** Stores the cluster's ID if it has none yet, and starts the caches. */
export async function peeringContext(
  control: ControllerContext,
  config: () => ClusterConfig,
  { clusterId: askedId, apiServer: override, ...settings }: PeeringSettings,
  wiring: Wiring,
): Promise<PeeringContext> {
  const credentials = new Credentials(config);
  const apiServer = async (): Promise<string> => {
    if (override) return override;
    const options = { host: undefined, port: undefined, servicePort: 443, liqoNamespace: undefined };
    const found = await findHomeApi(control.client, options);
    return found ? `https://${joinHostPort(found.host, found.port)}` : config().server;
  };
  const clusterId = await ensureClusterId(control, settings.namespace, askedId);
  return {
    ...control,
    ...wiring,
    settings: { ...settings, clusterId, apiServer },
    caches: startCaches(control),
    connect: (signal, peer) =>
      peer
        ? new Client(`the provider ${peer.id}`, {
            credentials: new Credentials(peer.config),
            signal,
            timeoutMs: 15_000,
          })
        : new Client(control.client.name, { credentials, signal }),
  };
}

function startCaches(control: ControllerContext) {
  const watch = <T extends KubeObject>(resource: Resource<T>, options?: CacheOptions<T>): Cache<T> =>
    new Cache(control, resource, options).start();
  const made = { labelSelector: selectorOf(madeByUs) };
  return {
    namespaces: watch(builtIn.namespaces, { metadataOnly: true, transform: ({ metadata }) => ({ metadata }) }),
    nodes: watch(builtIn.nodes, { transform: trimNode }),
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

function trimNode({ metadata, spec, status }: Node): Node {
  const conditions = status?.conditions?.flatMap(({ type, status: value, message }) =>
    type === "Ready" ? [{ type, status: value, message }] : [],
  );
  return {
    metadata: { ...metadata, annotations: omit(metadata.annotations, (key) => key === lastApplied) },
    spec,
    status: { addresses: status?.addresses, conditions },
  };
}
