import { corePermissions, extraPermissions, tunnelPermissions, type PermissionGroup } from "../api/permissions.ts";
import type { Resource } from "../kube/types.ts";
import { configMap } from "./config-map.ts";
import { disruptionBudget } from "./disruption-budget.ts";
import { endpointSlice } from "./endpoint-slice.ts";
import { event } from "./event.ts";
import { ingress } from "./ingress.ts";
import type { Kind, Policy } from "./kind.ts";
import { networkPolicy } from "./network-policy.ts";
import { resourceClaim } from "./resource-claim.ts";
import { secret } from "./secret.ts";
import { service } from "./service.ts";
import { volumeClaim } from "./volume-claim.ts";

const table = [
  secret,
  configMap,
  service,
  endpointSlice,
  ingress,
  networkPolicy,
  disruptionBudget,
  volumeClaim,
  resourceClaim,
  event,
] as const;

/** Every built-in kind but pods. A kind comes after those that its objects refer to. */
export const kindTable = table as readonly unknown[] as readonly Kind[];

export type KindName = (typeof table)[number]["name"];

export interface KindSettings {
  /** With none, the kind is not reflected. */
  readonly workers: number;
  readonly policy: Policy;
}

export type SettingsByKind = Readonly<Record<KindName, KindSettings> & Partial<Record<string, KindSettings>>>;

/** Reads each kind's settings from the agent's parsed flags. */
export function kindSettings(flags: Readonly<Record<string, unknown>>, kinds = kindTable): SettingsByKind {
  const settingsOf = ({ name }: Kind): KindSettings => ({
    workers: flags[`${name}-reflection-workers`] as number,
    policy: (flags[`${name}-reflection-type`] as Policy | undefined) ?? "DenyList",
  });
  return Object.fromEntries(kinds.map((kind) => [kind.name, settingsOf(kind)])) as SettingsByKind;
}

/** All that an agent may need if it copies these kinds. */
export function agentPermissions(kinds = kindTable): PermissionGroup[] {
  return [
    ...corePermissions,
    ...kinds.flatMap(({ permissions }) => permissions),
    ...extraPermissions,
    ...tunnelPermissions,
  ];
}

/** The resources that have copies on the provider, in the order in which to delete them. What protects pods is last. */
export function copiedResources(kinds = kindTable): Resource[] {
  return kinds
    .toReversed()
    .toSorted((a, b) => Number("selects" in a) - Number("selects" in b))
    .flatMap(({ resource, removed = [resource] }) => removed);
}
