import { isReplica } from "../../api/health.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { finalizers, peeringLabels } from "../../api/peering-names.ts";
import { keptDataOf, sharedTwinsOf } from "../../api/shared-twins.ts";
import type { Client } from "../../kube/client.ts";
import { allKeys, startController, watch } from "../../kube/controller.ts";
import { hasCode, ignoreStatus } from "../../kube/errors.ts";
import { selectorOf } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import { setFinalizer } from "../../kube/status.ts";
import type { KubeObject, Namespace } from "../../kube/types.ts";
import { InputError, messageOf } from "../../util/errors.ts";
import type { PeeringContext } from "../context.ts";
import { withProvider } from "../nodes/teardown.ts";
import { isDead, linkIn, peerOf, virtualNodesIn } from "../peers.ts";
import { NamespaceRefused, NotShared, StillDeleting, reconcileMap, type TwinNamespaces } from "./reconcile-map.ts";
import { releaseShared } from "./shared-twin.ts";
import {
  accessTo,
  homeOf,
  isKept,
  isShared,
  recordsMembers,
  deleteOrKeep,
  reuse,
  twinNamespace,
  twinNamespacesAmong,
} from "./twin-namespace.ts";

/** On the consumer: creates twin namespaces on a provider that has no controller, with a VirtualNode's kubeconfig. */
export function runConsumerMadeNamespaces(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: "borrowed namespaces",
    for: caches.maps,
    watches: [caches.virtualNodes, caches.secrets, caches.peers].map((cache) =>
      watch<KubeObject>(cache, allKeys, ({ metadata }) => [metadata.generation, metadata.annotations]),
    ),
    reconcile: async (ref) => {
      const map = caches.maps.get(ref);
      if (!map || isReplica(map) || peerOf(caches, ref) !== ref.name) return undefined;
      const [node] = virtualNodesIn(caches, ref.namespace).sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1));
      const isAbandoned = !!map.metadata.deletionTimestamp && isDead(caches, ref.name);
      if (!node || isAbandoned || linkIn(caches, ref.namespace)) {
        await setFinalizer(caches.maps, map, finalizers.map, false);
        return undefined;
      }
      const isUnsettled = await withProvider(context, node, async (provider) =>
        reconcileMap(caches.maps, map, await twinNamespacesFor(context, provider, map)),
      ).catch((error: unknown) => {
        if (!(error instanceof InputError)) throw error;
        const refuse = (): Promise<never> => Promise.reject(error);
        const kept = keptDataOf(map);
        return reconcileMap(caches.maps, map, { found: {}, kept, ensure: refuse, release: refuse, remove: refuse });
      });
      return Date.now() + (isUnsettled ? 2000 : 60_000);
    },
  });
}

async function twinNamespacesFor(
  { settings }: PeeringContext,
  provider: Client,
  map: NamespaceMap,
): Promise<TwinNamespaces> {
  const { clusterId, podSecurity } = settings;
  // List them, because one that was created just before a crash is in no status. Later requests report any failure.
  const labelSelector = selectorOf({ [peeringLabels.twinOf]: clusterId });
  const listed = await provider.list(namespaces, { labelSelector }).catch(() => []);
  const { found, kept } = twinNamespacesAmong(listed, map, clusterId);
  // A namespace that the provider created by hand has none of our labels, so only this map stops two from sharing it.
  const holders = new Map<string | undefined, string>();
  for (const [home, { remoteNamespace, phase }] of Object.entries(map.status?.currentMapping ?? {}))
    if (phase === "Accepted") holders.set(remoteNamespace, home);
  return {
    found,
    kept: new Map([...keptDataOf(map), ...kept]),
    async ensure(applicants, name) {
      const { home, sharers } = applicants;
      const twin = await ignoreStatus(provider.get(namespaces, { name }), 403);
      if (twin?.metadata.deletionTimestamp) throw new StillDeleting(name);
      const access = twin && accessTo(twin, map, clusterId, applicants);
      if (access === "unshared") throw new NotShared(name, home);
      const isAnothers = access === "foreign" && twin?.metadata.labels?.[peeringLabels.twinOf];
      if (isAnothers || (!sharers && (holders.get(name) ?? home) !== home))
        throw new NamespaceRefused(`the provider's namespace ${name} is the twin of another`);
      holders.set(name, home);
      if (twin && access === "granted" && (isKept(twin) || !recordsMembers(twin, applicants)))
        await reuse(provider, twin, applicants, clusterId, podSecurity);
      let refusal = "";
      if (!twin) {
        await provider
          .create(namespaces, twinNamespace(map, applicants, name, clusterId, podSecurity))
          .catch((error: unknown) => {
            if (!hasCode(error, 403, 409)) throw error;
            refusal = `, nor make it (${messageOf(error)})`;
          });
      }
      // A namespace that we did not create is usable if the credential may list pods in it.
      if (await provider.may({ verb: "list", resource: "pods", namespace: name })) return;
      throw new NamespaceRefused(
        `the VirtualNode's credential may not run pods in the provider's namespace ${name}${refusal}`,
      );
    },
    async release(name, wanting) {
      const twin = await ignoreStatus(provider.get(namespaces, { name }), 403);
      const namespace = twin && homeOf(twin, map, clusterId) !== undefined ? twin : undefined;
      // Only the map can say that a namespace which the provider created by hand is shared, or was.
      if (!(namespace ? isShared(namespace) : sharedTwinsOf(map).includes(name) || keptDataOf(map).has(name)))
        return undefined;
      const retire = async (own: Namespace) => (await ignoreStatus(deleteOrKeep(provider, own, false), 403)) ?? "gone";
      return releaseShared({ client: provider, map, consumer: clusterId, name, namespace, retire }, wanting);
    },
    async remove(home, name, deletesData) {
      const twin = await ignoreStatus(provider.get(namespaces, { name }), 403);
      if (!twin || homeOf(twin, map, clusterId) !== home) return "gone";
      return (await ignoreStatus(deleteOrKeep(provider, twin, deletesData), 403)) ?? "gone";
    },
  };
}
