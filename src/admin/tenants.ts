import type { Tenant } from "../api/authentication.ts";
import { peeringAnnotations, peeringLabels } from "../api/peering-names.ts";
import { resourceSlices, tenants } from "../api/resources.ts";
import { InputError } from "../util/errors.ts";
import type { Side } from "./side.ts";
import { tenantNamespaceOf } from "./tenant-namespace.ts";

type Condition = NonNullable<NonNullable<Tenant["spec"]>["tenantCondition"]>;

interface Move {
  readonly to: Condition;
  /** Only `activate` undoes a drain. */
  readonly sparesDrained?: boolean;
  /** What the user must confirm. */
  readonly consequence?: string;
}

export async function moveTenant(side: Side, name: string, { to, sparesDrained, consequence }: Move): Promise<void> {
  const all = await side.list(tenants);
  const [tenant, other] = all.filter(({ metadata }) => metadata.name === name);
  if (!tenant) {
    const known = all.map(({ metadata }) => metadata.name).join(", ");
    throw new InputError(
      `there is no tenant ${name}; ${known ? `the tenants are ${known}` : "run this on the provider"}`,
    );
  }
  if (other)
    throw new InputError(`both ${tenant.metadata.namespace} and ${other.metadata.namespace} hold a tenant ${name}`);
  const from = tenant.spec?.tenantCondition ?? "Active";
  if (from === to) return side.session.say(`Tenant ${name} is already ${to}`);
  if (from === "Drained" && sparesDrained)
    return side.session.warn(`tenant ${name} stays Drained; "twinlet activate tenant ${name}" serves it again`);
  if (consequence) await side.session.confirm(consequence);
  await side.patch(tenants, tenant, { spec: { tenantCondition: to } });
  side.session.say(`Tenant ${name} is ${to}`);
}

export async function cordonSlice(side: Side, name: string, consumerId: string, cordoned: boolean): Promise<void> {
  const slice = await side.find(resourceSlices, name, await tenantNamespaceOf(side, consumerId));
  if (!slice)
    throw new InputError(
      `${consumerId} has no ResourceSlice ${name}; "twinlet info peer ${consumerId}" lists its slices`,
    );
  if (slice.metadata.labels?.[peeringLabels.replicated] !== "true")
    throw new InputError(
      `this cluster is the consumer of ResourceSlice ${name}; run this on its provider, or use "kubectl cordon"`,
    );
  await side.session.confirm(
    `This ${cordoned ? "refuses" : "accepts"} new pods in ResourceSlice ${name} of ${consumerId}.`,
  );
  await side.patch(resourceSlices, slice, {
    metadata: { annotations: { [peeringAnnotations.cordon]: cordoned ? "true" : null } },
  });
  side.session.say(`${cordoned ? "Cordoned" : "Uncordoned"} ResourceSlice ${name}`);
}
