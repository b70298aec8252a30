import { labels } from "../api/names.ts";
import type { NamespaceMap } from "../api/namespace-map.ts";
import { namespaceMaps, virtualNodes } from "../api/resources.ts";
import type { VirtualNode } from "../api/virtual-node.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { messageOf } from "../kube/errors.ts";
import { InputError } from "../kube/input-error.ts";
import { Live } from "../kube/live.ts";
import { keyOf, type NamespacedRef } from "../kube/objects.ts";
import { parseQuantity } from "../kube/quantity.ts";
import { warning, type Recorder } from "../kube/recorder.ts";
import type { KubeObject, StringMap } from "../kube/types.ts";
import { isDnsLabel } from "../kube/validation.ts";
import { SecretKubeconfig } from "./secret-kubeconfig.ts";
import type { Settings, SettingsSource } from "./settings.ts";

export interface VirtualNodeOptions {
  readonly virtualNode: NamespacedRef;
  /** Where the kubeconfig Secret and the NamespaceMaps are. */
  readonly tenantNamespace: string;
  /** These two override the VirtualNode's spec. */
  readonly providerId: string | undefined;
  readonly secretName: string | undefined;
  readonly allowedCommands: readonly string[];
  readonly recorder: Recorder;
}

/** Settings that follow a VirtualNode and its provider's NamespaceMaps. If the VirtualNode goes, its last state stands. */
export async function virtualNodeSource(home: Cluster, options: VirtualNodeOptions): Promise<SettingsSource> {
  const { virtualNode: ref, tenantNamespace: namespace, recorder } = options;
  const nodes = new Cache(home, virtualNodes, { namespace: ref.namespace, fieldSelector: `metadata.name=${ref.name}` });
  await loaded(nodes);
  let virtualNode = nodes.get(ref);
  if (!virtualNode) {
    throw new InputError(`there is no VirtualNode ${keyOf(ref)}; create it, or pass --foreign-kubeconfig and --map`);
  }
  const { spec = {} } = virtualNode;
  const providerId = options.providerId ?? spec.clusterID;
  const secretName = options.secretName ?? spec.kubeconfigSecretRef?.name;
  if (!providerId)
    throw new InputError(`VirtualNode ${keyOf(ref)} has no spec.clusterID; set it, or pass --foreign-cluster-id`);
  if (!secretName) {
    throw new InputError(
      `VirtualNode ${keyOf(ref)} has no spec.kubeconfigSecretRef; set it, or pass --foreign-kubeconfig-secret-name`,
    );
  }

  const maps = new Cache(home, namespaceMaps, { namespace, labelSelector: `${labels.remoteClusterId}=${providerId}` });
  const kubeconfig = new SecretKubeconfig(home, recorder, options.allowedCommands);
  await Promise.all([loaded(maps), kubeconfig.follow({ namespace, name: secretName })]);

  const read = (from: VirtualNode): Settings => ({
    ...nodeSettings(from, (problem) => recorder.record(virtualNodes, from, warning("InvalidSpec", problem))),
    namespaces: acceptedNamespaces(maps.list(), (map, problem) =>
      recorder.record(namespaceMaps, map, warning("InvalidMapping", problem)),
    ),
  });
  const settings = new Live(read(virtualNode));
  const refresh = (): void => {
    virtualNode = nodes.get(ref) ?? virtualNode;
    if (virtualNode) settings.set(read(virtualNode));
    const name = options.secretName ?? virtualNode?.spec?.kubeconfigSecretRef?.name;
    if (name) kubeconfig.follow({ namespace, name }).catch((error: unknown) => home.log.warn(messageOf(error)));
  };
  nodes.onChange(refresh);
  maps.onChange(refresh);
  if (settings.value.namespaces.size === 0) {
    home.log.info(
      `no NamespaceMap in ${namespace} has an Accepted entry in status.currentMapping, so no pod can run yet`,
    );
  }
  return { settings, providerId, providerConfig: () => kubeconfig.config, createNode: spec.createNode ?? true };
}

async function loaded<T extends KubeObject>(cache: Cache<T>): Promise<void> {
  const state = await cache.start().settled();
  if (typeof state !== "object") return;
  if (state.code === 403)
    throw new InputError(`${state.message}; grant the rights in manifests/rbac/agent-consumer.yaml`);
  throw new InputError(
    `this cluster has no ${cache.resource.kind} kind; apply manifests/crds, or pass --foreign-kubeconfig and --map`,
  );
}

export function nodeSettings(
  { spec = {} }: VirtualNode,
  report: (problem: string) => void,
): Omit<Settings, "namespaces"> {
  const capacity: StringMap = {};
  for (const [name, amount] of Object.entries(spec.resourceQuota?.hard ?? {})) {
    try {
      if (parseQuantity(amount) < 0n) throw new Error("it is negative");
      capacity[name] = `${amount}`;
    } catch (error) {
      report(`spec.resourceQuota.hard.${name} is ignored: ${messageOf(error)}`);
    }
  }
  const { labels = {}, annotations = {}, taints = [], images, storageClasses = [] } = spec;
  return {
    patch: spec.offloadingPatch ?? {},
    node: { labels, annotations, taints, images, hasStorage: storageClasses.length > 0, capacity },
  };
}

export function acceptedNamespaces(
  maps: NamespaceMap[],
  report: (map: NamespaceMap, problem: string) => void,
): Map<string, string> {
  const namespaces = new Map<string, string>();
  const taken = new Set<string>();
  const age = ({ metadata }: NamespaceMap): string => `${metadata.creationTimestamp} ${metadata.name}`;
  for (const map of maps.toSorted((a, b) => (age(a) < age(b) ? -1 : 1))) {
    for (const [home, { remoteNamespace: twin = "", phase }] of Object.entries(map.status?.currentMapping ?? {})) {
      if (phase !== "Accepted" || namespaces.get(home) === twin) continue;
      if (!isDnsLabel(home) || !isDnsLabel(twin))
        report(map, `${home}=${twin} is ignored: both must be namespace names`);
      else if (namespaces.has(home) || taken.has(twin))
        report(map, `${home}=${twin} is ignored: one of the two is mapped already`);
      else {
        namespaces.set(home, twin);
        taken.add(twin);
      }
    }
  }
  return namespaces;
}
