import { labels } from "../../api/names.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import { costOf, creatorLabel, unmetDemand } from "../../api/pod-cost.ts";
import type { Quota } from "../../api/quota.ts";
import { shadowPods } from "../../api/resources.ts";
import type { ShadowPod } from "../../api/shadows.ts";
import { Denial, deny, labelled, withLabel, type Hook, type Review } from "../../kube/admission.ts";
import { excess, quantitiesOf, type Amounts } from "../../kube/amounts.ts";
import { keyOf } from "../../kube/objects.ts";
import { namespaces, pods } from "../../kube/resources.ts";
import type { KubeObject, Pod, PodSpec } from "../../kube/types.ts";
import { messageOf } from "../../util/errors.ts";
import { timestamp } from "../../util/time.ts";
import type { Caches, PeeringContext } from "../context.ts";
import type { Ledger } from "../quota/ledger.ts";

type PodOrShadow = Pod | ShadowPod;

/** Selects requests in twin namespaces, except those of the provider's own components, which must work without us. */
export function inTwinNamespaces(ownUser: string): Pick<Hook, "namespaces" | "condition"> {
  const users = JSON.stringify([ownUser, "system:kube-controller-manager", "system:kube-scheduler"]);
  const groups = JSON.stringify(["system:masters", "system:nodes", "system:serviceaccounts:kube-system"]);
  return {
    namespaces: withLabel(peeringLabels.twinOf),
    condition: `!(request.userInfo.username in ${users}) && !request.userInfo.groups.exists(each, each in ${groups})`,
  };
}

/** The consumer whose twin namespace this is, if the request is that consumer's. */
export async function requestingConsumer(
  { client, caches }: PeeringContext,
  { object, user }: Review<KubeObject>,
): Promise<string | undefined> {
  const ref = { name: object.metadata.namespace ?? "" };
  const consumer = (caches.namespaces.get(ref) ?? (await client.get(namespaces, ref)))?.metadata.labels?.[
    peeringLabels.twinOf
  ];
  const isTheirs =
    (consumer && user.groups?.includes(consumer)) ||
    caches.quotas.list().some(({ spec }) => spec.user === user.username);
  return isTheirs ? consumer : undefined;
}

export function tenantPodHooks(context: PeeringContext, ledger: Ledger, ownUser: string): Hook[] {
  const shared = { resources: [pods, shadowPods], ...inTwinNamespaces(ownUser) };
  const stamp: Hook<PodOrShadow> = {
    ...shared,
    name: "creator",
    operations: ["CREATE"],
    mutate: async (review) =>
      (await requestingConsumer(context, review))
        ? labelled(review.object, { [peeringLabels.creator]: creatorLabel(review.user.username) })
        : review.object,
  };
  const check: Hook<PodOrShadow> = {
    ...shared,
    name: "tenant-pods",
    subresources: ["resize"],
    async validate(review) {
      const consumer = await requestingConsumer(context, review);
      if (!consumer) return;
      checkLabels(review, consumer);
      checkPermissions(context, review);
      await charge(context, ledger, review);
    },
  };
  return [stamp, check];
}

function specOf({ spec }: PodOrShadow, kind: string): PodSpec {
  return kind === shadowPods.kind ? (spec as ShadowPod["spec"]).pod : (spec as PodSpec);
}

function checkLabels({ object, before, user, kind }: Review<PodOrShadow>, consumer: string): void {
  const own = object.metadata.labels ?? {};
  const creator = before ? before.metadata.labels?.[peeringLabels.creator] : creatorLabel(user.username);
  if (own[peeringLabels.creator] !== creator)
    deny(
      `metadata.labels[${peeringLabels.creator}]`,
      "it says whose Quota the pod counts against, and cannot be changed",
    );
  if (kind === shadowPods.kind && own[labels.origin] !== consumer)
    deny(`metadata.labels[${labels.origin}]`, `it must be ${consumer}`);
}

function checkPermissions(
  { settings: { tenantPermissions } }: PeeringContext,
  { object, before, kind }: Review<PodOrShadow>,
): void {
  const [spec, earlier] = [specOf(object, kind), before && specOf(before, kind)];
  if (spec.nodeName && spec.nodeName !== earlier?.nodeName && !tenantPermissions.includes("nodeName"))
    deny("spec.nodeName", "the provider lets no tenant choose a node by name");
  const { priorityClassName: priority } = spec;
  if (
    typeof priority === "string" &&
    priority.startsWith("system-") &&
    priority !== earlier?.priorityClassName &&
    !tenantPermissions.includes("systemPriority")
  ) {
    deny("spec.priorityClassName", "the provider lets no tenant use a system priority class");
  }
}

async function charge(
  { caches, settings }: PeeringContext,
  ledger: Ledger,
  { object, before, kind, user, dryRun }: Review<PodOrShadow>,
): Promise<void> {
  const spec = specOf(object, kind);
  const cost = readCost(object, kind);
  const earlier = before && readCost(before, kind);
  const isShadow = kind === shadowPods.kind;
  // The Pod may be created from any version of the ShadowPod, so all versions must cost the same.
  if (isShadow && earlier && excess(cost, earlier).size + excess(earlier, cost).size > 0)
    deny("spec.pod", "a ShadowPod's resources cannot be changed");
  if (!settings.enforcesQuota) return;

  const creator = object.metadata.labels?.[peeringLabels.creator];
  const quota = quotaWhere(caches, (each) => (before ? creatorLabel(each) === creator : each === user.username));
  const unmet = (of: PodSpec): string | undefined => quota && unmetDemand(of, quota.spec.limitsEnforcement);
  const demand = unmet(spec);
  // A pod from before a stricter mode may go on as it is.
  if (demand && !(before && unmet(specOf(before, kind)))) throw new Denial(demand);
  if (earlier && excess(cost, earlier).size === 0) return;
  if (!quota) throw new Denial(`the provider has no Quota for ${before ? "this pod" : `the user ${user.username}`}`);

  const { uid = "" } = object.metadata;
  const reservation = {
    kind: isShadow ? "ShadowPod" : "Pod",
    key: keyOf(object.metadata),
    uid,
    cost: quantitiesOf(cost),
    at: timestamp(Date.now()),
  } as const;
  const refusal = await ledger.reserve(quota, reservation, dryRun, before?.metadata.resourceVersion);
  if (refusal) throw new Denial(refusal);
}

/** No API server has checked a ShadowPod's spec. */
function readCost(object: PodOrShadow, kind: string): Amounts {
  const isShadow = kind === shadowPods.kind;
  try {
    return costOf(specOf(object, kind), isShadow ? undefined : (object as Pod).status);
  } catch (error) {
    return deny(isShadow ? "spec.pod" : "spec", `its resources cannot be read: ${messageOf(error)}`);
  }
}

/** The user's Quota. If there are several, sorting makes every replica choose the same one. */
function quotaWhere(caches: Caches, isUser: (user: string) => boolean): Quota | undefined {
  const own = caches.quotas.list().filter(({ spec }) => isUser(spec.user));
  return own.sort((a, b) => (keyOf(a.metadata) < keyOf(b.metadata) ? -1 : 1))[0];
}
