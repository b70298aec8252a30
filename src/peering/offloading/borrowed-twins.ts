import type { NamespaceMap } from "../../api/namespace-map.ts";
import { finalizers, peeringLabels } from "../../api/peering-names.ts";
import type { Client } from "../../kube/client.ts";
import { onEdit, startController } from "../../kube/controller.ts";
import { hasCode, ignoreStatus } from "../../kube/errors.ts";
import { selectorOf } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import { setFinalizer } from "../../kube/status.ts";
import { InputError, messageOf } from "../../util/errors.ts";
import { withProvider } from "../nodes/teardown.ts";
import { isDead, isReplica, linkIn, peerOf, virtualNodesIn } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { NoTwin, StillDeleting, syncTwins, type Ground } from "./sync-twins.ts";
import { homeOf, isKept, retire, revive, twinNamespace, twinsAmong } from "./twin-namespace.ts";

/** On the consumer: stands in for a provider that has nothing installed, with the kubeconfig of one of its VirtualNodes. */
export function runBorrowedTwins(plane: Plane): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: "borrowed namespaces",
    for: world.maps,
    reconcile: async (ref) => {
      const map = world.maps.get(ref);
      if (!map || isReplica(map) || peerOf(world, ref) !== ref.name) return undefined;
      const [node] = virtualNodesIn(world, ref.namespace).sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1));
      const isAbandoned = !!map.metadata.deletionTimestamp && isDead(world, ref.name);
      if (!node || isAbandoned || linkIn(world, ref.namespace)) {
        await setFinalizer(world.maps, map, finalizers.map, false);
        return undefined;
      }
      const isUnsettled = await withProvider(plane, node, async (provider) =>
        syncTwins(world.maps, map, await groundFor(plane, provider, map)),
      ).catch((error: unknown) => {
        if (!(error instanceof InputError)) throw error;
        const refuse = (): Promise<never> => Promise.reject(error);
        return syncTwins(world.maps, map, {
          found: {},
          kept: map.status?.keptForData ?? {},
          make: refuse,
          remove: refuse,
        });
      });
      return Date.now() + (isUnsettled ? 2000 : 60_000);
    },
  });
  for (const cache of [world.virtualNodes, world.secrets, world.peers])
    onEdit(
      cache as typeof world.secrets,
      ({ metadata }) => [metadata.generation, metadata.annotations],
      () => loop.enqueueAll(),
    );
}

async function groundFor({ settings }: Plane, provider: Client, map: NamespaceMap): Promise<Ground> {
  const { clusterId, podSecurity } = settings;
  // One that was made just before a crash is in no status. If the list fails, so will the steps that say why.
  const labelSelector = selectorOf({ [peeringLabels.twinOf]: clusterId });
  const { found, kept } = twinsAmong(
    await provider.list(namespaces, { labelSelector }).catch(() => []),
    map,
    clusterId,
  );
  // A namespace that is given bears no mark of ours, so only this keeps two from sharing it.
  const holders = new Map<string | undefined, string>();
  for (const [home, { remoteNamespace, phase }] of Object.entries(map.status?.currentMapping ?? {}))
    if (phase === "Accepted") holders.set(remoteNamespace, home);
  return {
    found,
    kept: { ...map.status?.keptForData, ...kept },
    async make(home, name) {
      const twin = await ignoreStatus(provider.get(namespaces, { name }), 403);
      if (twin?.metadata.deletionTimestamp) throw new StillDeleting(name);
      const isAnothers = twin?.metadata.labels?.[peeringLabels.twinOf] && homeOf(twin, map, clusterId) !== home;
      if (isAnothers || (holders.get(name) ?? home) !== home)
        throw new NoTwin(`the provider's namespace ${name} is the twin of another`);
      holders.set(name, home);
      if (twin && isKept(twin)) await revive(provider, twin, clusterId, podSecurity);
      let refusal = "";
      if (!twin) {
        await provider
          .create(namespaces, twinNamespace(map, home, name, clusterId, podSecurity))
          .catch((error: unknown) => {
            if (!hasCode(error, 403, 409)) throw error;
            refusal = `, nor make it (${messageOf(error)})`;
          });
      }
      // One that is not ours counts as given if the credential may work in it.
      if (await provider.may({ verb: "list", resource: "pods", namespace: name })) return;
      throw new NoTwin(`the VirtualNode's credential may not run pods in the provider's namespace ${name}${refusal}`);
    },
    async remove(home, name, deletesData) {
      const twin = await ignoreStatus(provider.get(namespaces, { name }), 403);
      if (!twin || homeOf(twin, map, clusterId) !== home) return "gone";
      return (await ignoreStatus(retire(provider, twin, deletesData), 403)) ?? "gone";
    },
  };
}
