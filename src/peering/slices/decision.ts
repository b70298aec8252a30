import type { Tenant } from "../../api/authentication.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import type { ResourceSlice, SliceStatus } from "../../api/resource-slice.ts";
import { amountsOf, checkResource, spelled, total, type Quantities } from "../../kube/amounts.ts";
import { conditionOf, withCondition } from "../../kube/status.ts";
import type { StringMap } from "../../kube/types.ts";
import { messageOf } from "../../util/errors.ts";

// What the provider grants a slice, decided without I/O.

type Decision = NonNullable<SliceStatus["conditions"]>[number];

export interface Offer {
  /** Absent when the default class is turned off. */
  readonly defaults: StringMap | undefined;
  /** For tenants that have none of their own. */
  readonly ceiling: StringMap;
  readonly extras: Pick<SliceStatus, "storageClasses" | "ingressClasses" | "loadBalancerClasses" | "nodeLabels">;
}

export function decision(type: Decision["type"], refusal?: string): Decision {
  const status = refusal === undefined ? "Accepted" : "Denied";
  return { type, status, reason: `ResourceSlice${type}${status}`, message: refusal };
}

export function sliceCondition(
  { status }: Pick<ResourceSlice, "status">,
  type: Decision["type"],
): Decision | undefined {
  return conditionOf(status?.conditions, type);
}

export function classOf({ spec }: ResourceSlice): string {
  return spec?.class || "default";
}

export function isCordoned({ metadata }: ResourceSlice, tenant: Tenant | undefined): boolean {
  const asked = metadata.annotations?.[peeringAnnotations.cordon];
  return (
    (asked !== undefined && !["false", "False", "0"].includes(asked)) || tenant?.spec?.tenantCondition === "Cordoned"
  );
}

/** Throws if the annotation cannot be read. */
export function ceilingOf({ metadata }: Tenant): StringMap | undefined {
  const pairs = metadata.annotations?.[peeringAnnotations.ceiling]?.split(",").filter((pair) => pair.trim());
  const entries = pairs?.map((pair) => {
    const [name = "", amount = ""] = pair.split("=").map((part) => part.trim());
    checkResource(name, amount);
    return [name, amount] as const;
  });
  return entries && Object.fromEntries(entries);
}

/** The reasons of this controller's denials. They tell its denials from those of another class's controller. */
const reasons = { tenant: "TenantNotActive", disabled: "DefaultResourceSliceClassDisabled", amount: "AmountRefused" };

/** `others` is what the tenant has besides this slice. */
export function decide(
  slice: ResourceSlice,
  tenant: Tenant | undefined,
  others: Quantities[],
  offer: Offer,
): SliceStatus {
  const status = { ...slice.status, message: undefined };
  const before = sliceCondition(slice, "Resources");
  const deny = (message: string, reason: string): SliceStatus => ({
    ...status,
    conditions: withCondition(status.conditions, { ...decision("Resources", message), reason }),
  });
  // This controller's denials last only as long as their cause. Any other decision stays until its author changes it.
  const stands = !!before && !Object.values(reasons).includes(before.reason ?? "");
  if (!tenant) return deny("the provider has no Tenant for this cluster", reasons.tenant);
  const { tenantCondition = "Active" } = tenant.spec ?? {};
  if (tenantCondition === "Drained") return deny("the provider has drained this tenant", reasons.tenant);
  if (tenantCondition === "Cordoned")
    return stands ? status : deny("the provider has cordoned this tenant", reasons.tenant);

  const kind = classOf(slice);
  if (kind !== "default") {
    if (stands) return status;
    const conditions = status.conditions?.filter((each) => each !== before);
    return { ...status, conditions, message: `no controller on the provider has answered for the class "${kind}"` };
  }
  if (!offer.defaults) return deny("the provider grants no slices of the default class", reasons.disabled);

  const resources = { ...offer.defaults, ...slice.spec?.resources };
  const isAccepted = before?.status === "Accepted";
  const refusal = refusalOf(resources, isAccepted ? status.resources : {}, others, tenant, offer);
  // A granted slice keeps its resources when a resize is refused.
  if (refusal) return isAccepted ? { ...status, message: `not resized: ${refusal}` } : deny(refusal, reasons.amount);
  return { ...status, ...offer.extras, resources, conditions: withCondition(status.conditions, decision("Resources")) };
}

function refusalOf(
  wanted: Quantities,
  granted: Quantities | undefined,
  others: Quantities[],
  tenant: Tenant,
  offer: Offer,
): string | undefined {
  try {
    for (const [name, amount] of Object.entries(wanted)) checkResource(name, amount);
    const asked = amountsOf(wanted);
    const held = amountsOf(granted);
    const taken = total(...others.map((each) => amountsOf(each)));
    for (const [name, most] of amountsOf(ceilingOf(tenant) ?? offer.ceiling)) {
      const [amount = 0n, own = 0n, rest = 0n] = [asked.get(name), held.get(name), taken.get(name)];
      if (amount <= own || amount + rest <= most) continue;
      return `${name}=${spelled(name, amount)} is beyond this tenant's ceiling of ${spelled(name, most)}, of which its other slices have ${spelled(name, rest)}`;
    }
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}
