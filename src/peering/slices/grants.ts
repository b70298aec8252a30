import { isReplica, isSliceAccepted } from "../../api/health.ts";
import { labels } from "../../api/names.ts";
import { peeringLabels, sliceUser } from "../../api/peering-names.ts";
import { requestHash, type ResourceSlice } from "../../api/resource-slice.ts";
import { resourceSlices } from "../../api/resources.ts";
import { amountsOf, larger, quantitiesOf, type Quantities } from "../../kube/amounts.ts";
import { allKeys, sameNamespace, startController, watch } from "../../kube/controller.ts";
import { ensure, madeByUs, ownedBy } from "../../kube/ensure.ts";
import { hasLabels, type Ref } from "../../kube/objects.ts";
import { setStatus } from "../../kube/status.ts";
import type { KubeObject } from "../../kube/types.ts";
import type { Caches, PeeringContext } from "../context.ts";
import { peerOf, tenantIn } from "../peers.ts";
import type { Usage } from "../quota/usage.ts";
import { classOf, decide, isCordoned, sliceCondition, type Offer } from "./decision.ts";

/** A denied slice is polled: when a deleted slice's pods end, they free room without changing any slice or Quota. */
const retryMs = 5000;

/** On the provider: decides each slice's resources, and keeps its Quota. */
export function runGrants(context: PeeringContext, usage: Usage): void {
  const { caches } = context;
  startController(context, {
    name: "grants",
    // Two at once could both take what is left under a ceiling.
    workers: 1,
    for: caches.slices,
    keys: (namespace) => caches.quotas.list(namespace).flatMap(sliceOf),
    watches: [
      watch(caches.tenants, sameNamespace),
      watch(caches.quotas, sliceOf, ({ spec, status }) => [spec, status?.used]),
      watch(caches.slices, sameNamespace, ({ status }) => [status?.resources, status?.conditions]),
      watch(caches.storageClasses, allKeys),
    ],
    reconcile: async (ref) => {
      const slice = caches.slices.get(ref);
      const consumer = peerOf(caches, ref);
      if (!consumer) return undefined;
      if (slice && isReplica(slice) && !slice.metadata.deletionTimestamp) return grant(context, usage, slice, consumer);
      // The garbage collector is not enough: a tenant can ask it to leave a slice's dependents.
      const quota = caches.quotas.get({ namespace: ref.namespace, name: sliceUser(ref.name, consumer) });
      return quota && hasLabels(quota, madeByUs) ? caches.quotas.delete(quota) : undefined;
    },
  });
}

function sliceOf({ metadata }: KubeObject): Ref[] {
  const name = metadata.labels?.[peeringLabels.sliceName];
  return name ? [{ namespace: metadata.namespace, name }] : [];
}

async function grant(
  context: PeeringContext,
  usage: Usage,
  slice: ResourceSlice,
  consumer: string,
): Promise<number | undefined> {
  const { caches, settings } = context;
  const { namespace, name } = slice.metadata;
  const tenant = tenantIn(caches, namespace);
  const status = decide(slice, tenant, resourcesOfOtherSlices(caches, usage, slice, consumer), offerOf(context));
  // Write nothing before there is a decision, because it would replace the consumer's own message in the status.
  if (!slice.status && !status.conditions) return undefined;
  const cordoned = isCordoned(slice, tenant);

  // Write the Quota before the status, so that no node advertises resources that admission would refuse.
  const user = sliceUser(name, consumer);
  let quota = caches.quotas.get({ namespace, name: user });
  if (quota || isSliceAccepted(status)) {
    const metadata = {
      namespace,
      name: user,
      labels: { [labels.remoteClusterId]: consumer, [peeringLabels.sliceName]: name, ...madeByUs },
      ownerReferences: ownedBy(resourceSlices, slice),
    };
    const spec = { user, resources: status.resources ?? {}, limitsEnforcement: settings.limitsEnforcement };
    const isClosed = cordoned || !isSliceAccepted(status);
    quota = await ensure(caches.quotas, { metadata, spec: { ...spec, cordoned: isClosed || undefined } });
  }
  const message = status.conditions?.find((each) => each.status === "Denied")?.message ?? status.message;
  await setStatus(caches.slices, slice, {
    ...status,
    message,
    answers: classOf(slice) === "default" ? requestHash(slice) : undefined,
    cordoned: cordoned || undefined,
    used: quota?.status?.used,
  });
  return message ? Date.now() + retryMs : undefined;
}

/** Each other slice's grant, or its usage if that is larger: pods keep running when a slice is shrunk or deleted. */
export function resourcesOfOtherSlices(
  caches: Caches,
  usage: Usage,
  slice: ResourceSlice,
  consumer: string,
): Quantities[] {
  const grants = new Map(
    caches.slices
      .list(slice.metadata.namespace)
      .filter((each) => isReplica(each) && sliceCondition(each, "Resources")?.status === "Accepted")
      .map(({ metadata, status }) => [sliceUser(metadata.name, consumer), status?.resources]),
  );
  // A Quota is written before its slice's status, so it also shows a grant whose status write lost its reply.
  for (const quota of caches.quotas.list(slice.metadata.namespace)) {
    const { user, resources, cordoned } = quota.spec;
    if (!cordoned && hasLabels(quota, madeByUs))
      grants.set(user, quantitiesOf(larger(amountsOf(grants.get(user)), amountsOf(resources))));
  }
  const ending = sliceUser("", consumer);
  const users = new Set([...grants.keys(), ...usage.creators().filter((creator) => creator.endsWith(ending))]);
  users.delete(sliceUser(slice.metadata.name, consumer));
  return [...users].map((user) => quantitiesOf(larger(amountsOf(grants.get(user)), usage.of(user))));
}

function offerOf({ caches, settings }: PeeringContext): Offer {
  const { storage, ingressClasses, loadBalancerClasses, clusterLabels } = settings;
  const storageClasses = caches.storageClasses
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
