import type { Tenant } from "../../api/authentication.ts";
import { isReplica } from "../../api/health.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { resourceSlices, tenants } from "../../api/resources.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { say, warn } from "../output.ts";
import { tenantNamespaceOf } from "./tenant-namespace.ts";

type Condition = NonNullable<NonNullable<Tenant["spec"]>["tenantCondition"]>;

export interface Transition {
  readonly to: Condition;
  /** Leaves a drained tenant as it is, because only `activate` undoes a drain. */
  readonly unlessDrained?: boolean;
  /** What the user must confirm. */
  readonly consequence?: string;
}

export async function setTenantCondition(
  cluster: AdminCluster,
  name: string,
  { to, unlessDrained, consequence }: Transition,
): Promise<void> {
  const all = await cluster.list(tenants);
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
  if (from === to) return say(`Tenant ${name} is already ${to}`);
  if (from === "Drained" && unlessDrained)
    return warn(`tenant ${name} stays Drained; "twinlet activate tenant ${name}" serves it again`);
  if (consequence) await cluster.command.confirm(consequence);
  await cluster.patch(tenants, tenant, { spec: { tenantCondition: to } });
  say(`Tenant ${name} is ${to}`);
}

export async function cordonSlice(
  cluster: AdminCluster,
  name: string,
  consumerId: string,
  cordoned: boolean,
): Promise<void> {
  const slice = await cluster.find(resourceSlices, name, await tenantNamespaceOf(cluster, consumerId));
  if (!slice)
    throw new InputError(
      `${consumerId} has no ResourceSlice ${name}; "twinlet info peer ${consumerId}" lists its slices`,
    );
  if (!isReplica(slice))
    throw new InputError(
      `this cluster is the consumer of ResourceSlice ${name}; run this on its provider, or use "kubectl cordon"`,
    );
  await cluster.command.confirm(
    `This ${cordoned ? "refuses" : "accepts"} new pods in ResourceSlice ${name} of ${consumerId}.`,
  );
  await cluster.patch(resourceSlices, slice, {
    metadata: { annotations: { [peeringAnnotations.cordon]: cordoned ? "true" : null } },
  });
  say(`${cordoned ? "Cordoned" : "Uncordoned"} ResourceSlice ${name}`);
}
