import { labels } from "../../api/names.ts";
import { sliceUser } from "../../api/peering-names.ts";
import type { ResourceSlice } from "../../api/resource-slice.ts";
import { resourceSlices } from "../../api/resources.ts";
import { onEdit, runLoop } from "../control.ts";
import { keep, ownedBy } from "../owned.ts";
import { isReplica, peerOf, tenantIn } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { setStatus } from "../writes.ts";
import { decide, isCordoned, isGranted, verdictOf, type Offer } from "./verdict.ts";

/** On the provider: decides each slice's resources, and keeps its Quota. */
export function runGrants(plane: Plane): void {
  const { world } = plane;
  const loop = runLoop(plane, {
    name: "grants",
    // Two at once could both take what is left under a ceiling.
    workers: 1,
    over: world.slices,
    reconcile: async (ref) => {
      const slice = world.slices.get(ref);
      const consumer = peerOf(world, ref);
      if (slice && consumer && isReplica(slice) && !slice.metadata.deletionTimestamp)
        await grant(plane, slice, consumer);
    },
  });
  const recheckBeside = ({ metadata }: { metadata: { namespace?: string | undefined } }): void =>
    world.slices.list(metadata.namespace).forEach((slice) => loop.recheck(slice.metadata));
  world.tenants.onChange(({ object }) => recheckBeside(object));
  onEdit(world.quotas, ({ spec, status }) => [spec, status?.used], recheckBeside);
  onEdit(world.slices, ({ status }) => [status?.resources, status?.conditions], recheckBeside);
  world.storageClasses.onChange(() => loop.recheckAll());
}

async function grant(plane: Plane, slice: ResourceSlice, consumer: string): Promise<void> {
  const { world, settings } = plane;
  const { namespace, name } = slice.metadata;
  const tenant = tenantIn(world, namespace);
  const others = world.slices
    .list(namespace)
    .filter((each) => each !== slice && isReplica(each) && verdictOf(each, "Resources")?.status === "Accepted")
    .map(({ status }) => status?.resources ?? {});
  const status = decide(slice, tenant, others, offerOf(plane));
  const cordoned = isCordoned(slice, tenant);

  // The Quota comes first, so that no node is offered what admission would refuse.
  const user = sliceUser(name, consumer);
  let quota = world.quotas.get({ namespace, name: user });
  if (quota || isGranted({ status })) {
    const metadata = {
      namespace,
      name: user,
      labels: { [labels.remoteClusterId]: consumer },
      ownerReferences: ownedBy(resourceSlices, slice),
    };
    const spec = { user, resources: status.resources ?? {}, limitsEnforcement: settings.limitsEnforcement };
    quota = await keep(
      world.quotas,
      { metadata, spec: { ...spec, cordoned: cordoned || !isGranted({ status }) || undefined } },
      quota,
    );
  }
  await setStatus(world.slices, slice, { ...status, cordoned: cordoned || undefined, used: quota?.status?.used });
}

function offerOf({ world, settings }: Plane): Offer {
  const { storage, ingressClasses, loadBalancerClasses, clusterLabels } = settings;
  const storageClasses = world.storageClasses
    .list()
    .map(({ metadata: { name, annotations } }) => ({
      storageClassName: name,
      default:
        (storage?.defaultClass
          ? name === storage.defaultClass
          : annotations?.["storageclass.kubernetes.io/is-default-class"] === "true") || undefined,
    }))
    .sort((a, b) => (a.storageClassName < b.storageClassName ? -1 : 1));
  const orNone = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);
  return {
    defaults: settings.defaultGrant,
    ceiling: settings.ceiling,
    extras: {
      storageClasses: storage && orNone(storageClasses),
      ingressClasses: orNone(ingressClasses.map((ingressClassName) => ({ ingressClassName }))),
      loadBalancerClasses: orNone(loadBalancerClasses.map((loadBalancerClassName) => ({ loadBalancerClassName }))),
      nodeLabels: Object.keys(clusterLabels).length > 0 ? clusterLabels : undefined,
    },
  };
}
