import { annotations, labels, networkModes, type NetworkMode } from "../../api/names.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { parseShares, type NamespaceShares } from "../../api/namespace-shares.ts";
import { namespaceMaps, virtualNodes } from "../../api/resources.ts";
import { Cache, type Cluster } from "../../kube/cache.ts";
import { keepingLast, SecretKubeconfig } from "../../kube/config/secret-kubeconfig.ts";
import { keyOf, type NamespacedRef } from "../../kube/objects.ts";
import { warning, type Recorder } from "../../kube/recorder.ts";
import type { KubeObject } from "../../kube/types.ts";
import { isDnsLabel, isDnsSubdomain } from "../../kube/validation.ts";
import { nodeSettings, offeredClasses } from "../../node/node-settings.ts";
import { InputError, messageOf } from "../../util/errors.ts";
import { Live } from "../../util/live.ts";
import type { AgentOptions } from "../options.ts";
import type { Settings, SettingsSource } from "./settings.ts";

/** The provider's ID and the Secret's name override the VirtualNode's spec. */
type VirtualNodeOptions = Pick<
  AgentOptions,
  "virtualNode" | "tenantNamespace" | "providerId" | "secretName" | "allowedCommands"
> & { readonly recorder: Recorder };

/** Settings that follow a VirtualNode and its provider's NamespaceMaps. If the VirtualNode goes, its last state stands. */
export async function virtualNodeSource(home: Cluster, options: VirtualNodeOptions): Promise<SettingsSource> {
  const { virtualNode: ref, tenantNamespace: namespace, recorder } = options;
  const nodes = new Cache(home, virtualNodes, { namespace: ref.namespace, fieldSelector: `metadata.name=${ref.name}` });
  await loaded(nodes);
  const first = nodes.get(ref);
  if (!first) {
    throw new InputError(`there is no VirtualNode ${keyOf(ref)}; create it, or pass --foreign-kubeconfig and --map`);
  }
  const { spec = {} } = first;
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

  let virtualNode = first;
  const currentSecret = (): string => options.secretName ?? (virtualNode.spec?.kubeconfigSecretRef?.name || secretName);
  const report = (reason: string, problem: string): void => {
    home.log.warn(`VirtualNode ${keyOf(ref)}: ${problem}`);
    recorder.record(virtualNodes, virtualNode, warning(reason, problem));
  };
  const syncConfig = (): NamespacedRef | undefined => {
    const name = virtualNode.metadata.annotations?.[annotations.syncConfig];
    if (!name || isDnsSubdomain(name)) return name ? { namespace: ref.namespace, name } : undefined;
    report(
      "InvalidSpec",
      `${annotations.syncConfig} is ignored: it must be the name of a ConfigMap in ${ref.namespace}`,
    );
    return undefined;
  };
  const network = (): NetworkMode | undefined => {
    const written = virtualNode.metadata.annotations?.[annotations.network];
    const mode = networkModes.find((each) => each === written);
    if (mode ?? !written) return mode;
    // Whoever wrote the annotation did not want the default, and "none" sends no call to a wrong pod.
    report("InvalidSpec", `${annotations.network} is taken as none: it must be one of ${networkModes.join(", ")}`);
    return "none";
  };
  const shares = (): NamespaceShares | undefined => {
    const written = virtualNode.metadata.annotations?.[annotations.namespaceShares];
    try {
      return written ? parseShares(written) : undefined;
    } catch (error) {
      report("InvalidSpec", `${annotations.namespaceShares} is ignored: ${messageOf(error)}`);
      return undefined;
    }
  };
  const sharedNamespaces = (): string[] =>
    [
      virtualNode.metadata.annotations?.[annotations.sharedNamespace],
      ...maps.list().map(({ metadata }) => metadata.annotations?.[annotations.sharedNamespaces]),
    ].flatMap(
      (list) =>
        list
          ?.split(",")
          .map((name) => name.trim())
          .filter(isDnsLabel) ?? [],
    );
  const read = (): Settings => ({
    node: nodeSettings(virtualNode, (problem) => report("InvalidSpec", problem)),
    patch: virtualNode.spec?.offloadingPatch ?? {},
    kubeconfig: { secretName: currentSecret() },
    classes: offeredClasses(virtualNode),
    syncConfig: syncConfig(),
    checksNetwork: !virtualNode.spec?.disableNetworkCheck,
    network: network(),
    shares: shares(),
    sharedNamespaces: sharedNamespaces(),
    namespaces: acceptedNamespaces(
      maps.list(),
      (map, problem) => recorder.record(namespaceMaps, map, warning("InvalidMapping", problem)),
      sharedNamespaces(),
    ),
  });
  const settings = new Live(read());
  const refresh = (): void => {
    virtualNode = nodes.get(ref) ?? virtualNode;
    settings.set(read());
    kubeconfig
      .follow({ namespace, name: currentSecret() })
      .catch((error: unknown) => report("InvalidKubeconfig", keepingLast(error)));
  };
  nodes.onChange(refresh);
  maps.onChange(refresh);
  if (settings.value.namespaces.size === 0) {
    home.log.info(
      `no NamespaceMap in ${namespace} has an Accepted entry in status.currentMapping, so no pod can run yet`,
    );
  }
  return {
    settings,
    providerId,
    providerConfig: () => kubeconfig.config,
    createNode: spec.createNode ?? true,
    virtualNodeUid: first.metadata.uid,
  };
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

export function acceptedNamespaces(
  maps: NamespaceMap[],
  report: (map: NamespaceMap, problem: string) => void,
  shared: readonly string[] = [],
): Map<string, string> {
  const namespaces = new Map<string, string>();
  const taken = new Set<string>();
  const age = ({ metadata }: NamespaceMap): string => `${metadata.creationTimestamp} ${metadata.name}`;
  for (const map of maps.toSorted((a, b) => (age(a) < age(b) ? -1 : 1))) {
    for (const [home, { remoteNamespace: twin = "", phase }] of Object.entries(map.status?.currentMapping ?? {})) {
      if (phase !== "Accepted" || namespaces.get(home) === twin) continue;
      if (!isDnsLabel(home) || !isDnsLabel(twin))
        report(map, `${home}=${twin} is ignored: both must be namespace names`);
      else if (namespaces.has(home)) report(map, `${home}=${twin} is ignored: ${home} is mapped already`);
      else if (taken.has(twin) && !shared.includes(twin))
        report(
          map,
          `${home}=${twin} is ignored: ${twin} is mapped already. To share it, list it in the annotation ${annotations.sharedNamespaces}`,
        );
      else {
        namespaces.set(home, twin);
        taken.add(twin);
      }
    }
  }
  return namespaces;
}
