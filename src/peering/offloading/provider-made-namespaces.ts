import { isReplica } from "../../api/health.ts";
import type { NamespaceMap } from "../../api/namespace-map.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { allKeys, startController, watch } from "../../kube/controller.ts";
import { binding, ensureOrDelete, rbacGroup } from "../../kube/ensure.ts";
import { refOf, type NamespacedRef } from "../../kube/objects.ts";
import { namespaces } from "../../kube/resources.ts";
import type { Namespace } from "../../kube/types.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { optionalTwinKinds, twinSyncRole } from "../authentication/tenant-kinds.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { peerOf, tenantIn, undrainedTenantIn } from "../peers.ts";
import { NamespaceRefused, NotShared, StillDeleting, reconcileMap, type TwinNamespaces } from "./reconcile-map.ts";
import { releaseShared } from "./shared-twin.ts";
import {
  accessTo,
  hasPvcs,
  homeOf,
  isKept,
  isShared,
  deleteOrKeep,
  reuse,
  twinNamespace,
  twinNamespacesAmong,
} from "./twin-namespace.ts";

/** Names that a cluster may come to need for itself. The last two would hand a tenant the replicator's clusters. */
const reserved = /^(kube-|openshift|liqo-tenant-|kubeconfig$|plumber-system$)/;

const policiesRole = "twinlet-twin-policies";

/** PVCs are not watched, so this is how soon their deletion is noticed. */
const recheckKeptMs = 30_000;

/** On the provider: creates the twin namespaces that consumers ask for, with RoleBindings for each consumer. */
export function runProviderMadeNamespaces(context: PeeringContext): void {
  const { caches } = context;
  startController(context, {
    name: "twin namespaces",
    for: caches.maps,
    watches: [
      // A map may be waiting for the name of another's namespace to become free.
      watch(caches.namespaces, (namespace, { removed }) => mapOf(namespace) ?? (removed && "all")),
      watch(caches.roleBindings, ({ metadata }) => mapOf(caches.namespaces.get({ name: metadata.namespace ?? "" }))),
      watch(caches.tenants, allKeys, ({ spec, metadata }) => [spec, metadata.deletionTimestamp]),
    ],
    reconcile: async (ref) => {
      const [map, consumer] = [caches.maps.get(ref), peerOf(caches, ref)];
      if (!map || !consumer || !isReplica(map)) return undefined;
      const twins = twinNamespacesFor(context, map, consumer);
      const isUnsettled = await reconcileMap(caches.maps, map, twins, tenantRefusal(caches, ref.namespace));
      if (isUnsettled) return Date.now() + 10_000;
      return caches.maps.get(ref)?.status?.keptForData ? Date.now() + recheckKeptMs : undefined;
    },
  });
  runKeptNamespaces(context);
}

/** The NamespaceMap that a namespace was made for. */
function mapOf(namespace: Namespace | undefined): NamespacedRef | undefined {
  const key = namespace?.metadata.annotations?.[peeringAnnotations.managedByMap];
  return key ? refOf(key) : undefined;
}

function tenantRefusal(caches: Caches, tenantNamespace: string): string | undefined {
  if (!tenantIn(caches, tenantNamespace)) return "the provider has no Tenant for this cluster";
  return undrainedTenantIn(caches, tenantNamespace) ? undefined : "the provider has drained this tenant";
}

function twinNamespacesFor(
  { client, caches, settings }: PeeringContext,
  map: NamespaceMap,
  consumer: string,
): TwinNamespaces {
  const subjects = [{ apiGroup: rbacGroup, kind: "Group", name: consumer }];
  const bind = (namespace: string, name: string, role: string, isWanted: boolean): Promise<void> =>
    ensureOrDelete(caches.roleBindings, binding({ namespace, name }, role, subjects), isWanted);
  return {
    ...twinNamespacesAmong(caches.namespaces.list(), map, consumer),
    async ensure(applicants, name) {
      if (!isDnsLabel(name) || reserved.test(name))
        throw new NamespaceRefused(`the provider gives no namespace the name "${name}"`);
      const twin = caches.namespaces.get({ name });
      const access = twin && accessTo(twin, map, consumer, applicants);
      if (access === "foreign")
        throw new NamespaceRefused(
          `the provider has a namespace ${name} that is not this one's twin, and it is left alone`,
        );
      if (twin?.metadata.deletionTimestamp) throw new StillDeleting(name);
      if (access === "unshared") throw new NotShared(name, applicants.home);
      const usable = twin
        ? await reuse(client, twin, applicants, consumer, settings.podSecurity)
        : await client.create(namespaces, twinNamespace(map, applicants, name, consumer, settings.podSecurity));
      if (usable !== twin) caches.namespaces.assume(usable);
      await bind(name, map.metadata.namespace ?? "", "twinlet-twin", true);
      await bind(name, twinSyncRole, twinSyncRole, optionalTwinKinds(settings).length > 0);
      await bind(name, policiesRole, policiesRole, settings.tenantPermissions.includes("networkPolicies"));
    },
    async release(name, wanting) {
      const namespace = caches.namespaces.get({ name });
      if (!namespace || !isShared(namespace) || homeOf(namespace, map, consumer) === undefined) return undefined;
      const retire = (twin: Namespace) => deleteOrKeep(client, twin, false);
      return releaseShared({ client, map, consumer, name, namespace, retire }, wanting);
    },
    async remove(home, name, deletesData) {
      const twin = caches.namespaces.get({ name });
      if (!twin || homeOf(twin, map, consumer) !== home) return "gone";
      return isKept(twin) && !deletesData ? "kept" : deleteOrKeep(client, twin, deletesData);
    },
  };
}

/** Deletes a kept namespace once it has no PVCs, and its RoleBindings once the tenant is drained or gone. */
function runKeptNamespaces(context: PeeringContext): void {
  const { client, caches } = context;
  startController(context, {
    name: "kept namespaces",
    for: caches.namespaces,
    watches: [watch(caches.tenants, () => caches.namespaces.list().filter(isKept))],
    reconcile: async ({ name }) => {
      const twin = caches.namespaces.get({ name });
      if (!twin || !isKept(twin) || twin.metadata.deletionTimestamp) return undefined;
      if (!(await hasPvcs(client, name))) return client.delete(namespaces, twin, { unchanged: true });
      if (tenantRefusal(caches, mapOf(twin)?.namespace ?? "")) {
        for (const each of caches.roleBindings.list(name)) await caches.roleBindings.delete(each);
      }
      return Date.now() + recheckKeptMs;
    },
  });
}
