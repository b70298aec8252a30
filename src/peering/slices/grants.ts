import { labels } from "../../api/names.ts";
import { peeringLabels, sliceUser } from "../../api/peering-names.ts";
import { requestHash, type ResourceSlice } from "../../api/resource-slice.ts";
import { resourceSlices } from "../../api/resources.ts";
import { amountsOf, larger, quantitiesOf, type Quantities } from "../../kube/amounts.ts";
import { onEdit, startController } from "../../kube/controller.ts";
import { ensure, madeByUs, ownedBy } from "../../kube/ensure.ts";
import { hasLabels } from "../../kube/objects.ts";
import { setStatus } from "../../kube/status.ts";
import type { KubeObject } from "../../kube/types.ts";
import { isReplica, peerOf, tenantIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";
import type { Usage } from "../quota/usage.ts";
import { classOf, decide, isCordoned, isGranted, verdictOf, type Offer } from "./verdict.ts";

/** The pods of a deleted slice make room under a ceiling without a change to any slice or Quota. */
const askAgainMs = 5000;

/** On the provider: decides each slice's resources, and keeps its Quota. */
export function runGrants(plane: Plane, usage: Usage): void {
  const { world } = plane;
  const loop = startController(plane, {
    name: "grants",
    // Two at once could both take what is left under a ceiling.
    workers: 1,
    for: world.slices,
    reconcile: async (ref) => {
      const slice = world.slices.get(ref);
      const consumer = peerOf(world, ref);
      if (!consumer) return undefined;
      if (slice && isReplica(slice) && !slice.metadata.deletionTimestamp) return grant(plane, usage, slice, consumer);
      // The garbage collector is not enough: a tenant can ask it to leave a slice's dependents.
      const quota = world.quotas.get({ namespace: ref.namespace, name: sliceUser(ref.name, consumer) });
      return quota && hasLabels(quota, madeByUs) ? world.quotas.delete(quota) : undefined;
    },
  });
  const enqueueBeside = ({ metadata }: KubeObject): void =>
    world.slices.list(metadata.namespace).forEach((slice) => loop.enqueue(slice.metadata));
  const enqueueSliceOf = ({ metadata: { namespace, labels: own } }: KubeObject): void => {
    const name = own?.[peeringLabels.sliceName];
    if (name) loop.enqueue({ namespace, name });
  };
  world.tenants.onChange(({ object }) => enqueueBeside(object));
  onEdit(world.quotas, ({ spec, status }) => [spec, status?.used], enqueueSliceOf);
  world.quotas.list().forEach(enqueueSliceOf);
  onEdit(world.slices, ({ status }) => [status?.resources, status?.conditions], enqueueBeside);
  world.storageClasses.onChange(() => loop.enqueueAll());
}

async function grant(plane: Plane, usage: Usage, slice: ResourceSlice, consumer: string): Promise<number | undefined> {
  const { world, settings } = plane;
  const { namespace, name } = slice.metadata;
  const tenant = tenantIn(world, namespace);
  const status = decide(slice, tenant, heldBesides(world, usage, slice, consumer), offerOf(plane));
  // Until there is a verdict, the status at home is the consumer's to explain.
  if (!slice.status && !status.conditions) return undefined;
  const cordoned = isCordoned(slice, tenant);

  // The Quota comes first, so that no node is offered what admission would refuse.
  const user = sliceUser(name, consumer);
  let quota = world.quotas.get({ namespace, name: user });
  if (quota || isGranted({ status })) {
    const metadata = {
      namespace,
      name: user,
      labels: { [labels.remoteClusterId]: consumer, [peeringLabels.sliceName]: name, ...madeByUs },
      ownerReferences: ownedBy(resourceSlices, slice),
    };
    const spec = { user, resources: status.resources ?? {}, limitsEnforcement: settings.limitsEnforcement };
    const isClosed = cordoned || !isGranted({ status });
    quota = await ensure(world.quotas, { metadata, spec: { ...spec, cordoned: isClosed || undefined } });
  }
  const message = status.conditions?.find((each) => each.status === "Denied")?.message ?? status.message;
  await setStatus(world.slices, slice, {
    ...status,
    message,
    answers: classOf(slice) === "default" ? requestHash(slice) : undefined,
    cordoned: cordoned || undefined,
    used: quota?.status?.used,
  });
  return message ? Date.now() + askAgainMs : undefined;
}

/** Pods run on when their slice is shrunk or deleted, so each credential counts with its grant or its use, if larger. */
export function heldBesides(world: World, usage: Usage, slice: ResourceSlice, consumer: string): Quantities[] {
  const grants = new Map(
    world.slices
      .list(slice.metadata.namespace)
      .filter((each) => isReplica(each) && verdictOf(each, "Resources")?.status === "Accepted")
      .map(({ metadata, status }) => [sliceUser(metadata.name, consumer), status?.resources]),
  );
  // A Quota is written before its slice's verdict, which may have been stored though the reply was lost.
  for (const quota of world.quotas.list(slice.metadata.namespace)) {
    const { user, resources, cordoned } = quota.spec;
    if (!cordoned && hasLabels(quota, madeByUs))
      grants.set(user, quantitiesOf(larger(amountsOf(grants.get(user)), amountsOf(resources))));
  }
  const ending = sliceUser("", consumer);
  const users = new Set([...grants.keys(), ...usage.creators().filter((creator) => creator.endsWith(ending))]);
  users.delete(sliceUser(slice.metadata.name, consumer));
  return [...users].map((user) => quantitiesOf(larger(amountsOf(grants.get(user)), usage.of(user))));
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
