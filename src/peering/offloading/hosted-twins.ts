import type { NamespaceMap } from "../../api/namespace-map.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { onEdit, startController } from "../../kube/controller.ts";
import { binding, ensure, rbacGroup } from "../../kube/ensure.ts";
import { refOf } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import type { Namespace } from "../../kube/types.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { twinSyncRole } from "../authentication/tenant-kinds.ts";
import { isReplica, peerOf, tenantIn, welcomeTenantIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import { NoTwin, StillDeleting, syncTwins, type Ground } from "./sync-twins.ts";
import { holdsData, homeOf, isKept, retire, revive, twinNamespace, twinsAmong } from "./twin-namespace.ts";

/** Names that a cluster may come to need for itself. The last two would hand a tenant the replicator's clusters. */
const reserved = /^(kube-|openshift|liqo-tenant-|kubeconfig$|plumber-system$)/;

/** On the provider: makes the twin namespaces that consumers ask for, and lets each consumer into its own. */
export function runHostedTwins(plane: Plane): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: "twin namespaces",
    for: world.maps,
    reconcile: async (ref) => {
      const [map, consumer] = [world.maps.get(ref), peerOf(world, ref)];
      if (!map || !consumer || !isReplica(map)) return undefined;
      const isUnsettled = await syncTwins(
        world.maps,
        map,
        groundFor(plane, map, consumer),
        whyUnwelcome(world, ref.namespace),
      );
      return isUnsettled ? Date.now() + 10_000 : undefined;
    },
  });
  const recheckMapOf = (twin: Namespace | undefined): void => {
    const key = twin?.metadata.annotations?.[peeringAnnotations.managedByMap];
    if (key) loop.enqueue(refOf(key));
  };
  world.namespaces.onChange(({ object, removed }) => {
    recheckMapOf(object);
    // Its name may be one that a map is waiting for.
    if (removed && !object.metadata.annotations?.[peeringAnnotations.managedByMap]) loop.enqueueAll();
  });
  world.roleBindings.onChange(({ object }) =>
    recheckMapOf(world.namespaces.get({ name: object.metadata.namespace ?? "" })),
  );
  onEdit(
    world.tenants,
    ({ spec, metadata }) => [spec, metadata.deletionTimestamp],
    () => loop.enqueueAll(),
  );
  runKeptTwins(plane);
}

function whyUnwelcome(world: World, tenantNamespace: string): string | undefined {
  if (!tenantIn(world, tenantNamespace)) return "the provider has no Tenant for this cluster";
  return welcomeTenantIn(world, tenantNamespace) ? undefined : "the provider has drained this tenant";
}

function groundFor({ client, world, settings }: Plane, map: NamespaceMap, consumer: string): Ground {
  const subjects = [{ apiGroup: rbacGroup, kind: "Group", name: consumer }];
  const admit = async (namespace: string, name: string, role: string, isWanted: boolean): Promise<void> => {
    const current = world.roleBindings.get({ namespace, name });
    if (isWanted) await ensure(world.roleBindings, binding({ namespace, name }, role, subjects));
    else if (current) await world.roleBindings.delete(current);
  };
  return {
    ...twinsAmong(world.namespaces.list(), map, consumer),
    async make(home, name) {
      if (!isDnsLabel(name) || reserved.test(name))
        throw new NoTwin(`the provider gives no namespace the name "${name}"`);
      const twin = world.namespaces.get({ name });
      if (twin && homeOf(twin, map, consumer) !== home)
        throw new NoTwin(`the provider has a namespace ${name} that is not this one's twin, and it is left alone`);
      if (twin?.metadata.deletionTimestamp) throw new StillDeleting(name);
      const usable = twin
        ? await revive(client, twin, consumer, settings.podSecurity)
        : await client.create(namespaces, twinNamespace(map, home, name, consumer, settings.podSecurity));
      if (usable !== twin) world.namespaces.assume(usable);
      await admit(name, map.metadata.namespace ?? "", "twinlet-twin", true);
      await admit(name, twinSyncRole, twinSyncRole, settings.tenantKinds.length > 0);
      await admit(
        name,
        "twinlet-twin-policies",
        "twinlet-twin-policies",
        settings.liberties.includes("networkPolicies"),
      );
    },
    async remove(home, name, deletesData) {
      const twin = world.namespaces.get({ name });
      if (!twin || homeOf(twin, map, consumer) !== home) return "gone";
      return isKept(twin) && !deletesData ? "kept" : retire(client, twin, deletesData);
    },
  };
}

/** A twin that was kept for its data goes with its last claim, and is closed to a consumer that is no longer welcome. */
function runKeptTwins(plane: Plane): void {
  const { client, world } = plane;
  const loop = startController(plane, {
    name: "kept namespaces",
    for: world.namespaces,
    reconcile: async ({ name }) => {
      const twin = world.namespaces.get({ name });
      if (!twin || !isKept(twin) || twin.metadata.deletionTimestamp) return undefined;
      if (!(await holdsData(client, name))) return client.delete(namespaces, twin, { unchanged: true });
      if (whyUnwelcome(world, refOf(twin.metadata.annotations?.[peeringAnnotations.managedByMap] ?? "").namespace)) {
        for (const each of world.roleBindings.list(name)) await world.roleBindings.delete(each);
      }
      return Date.now() + 30_000;
    },
  });
  world.tenants.onChange(() =>
    world.namespaces
      .list()
      .filter(isKept)
      .forEach(({ metadata }) => loop.enqueue(metadata)),
  );
}
