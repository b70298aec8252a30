import type { VirtualNode } from "../api/virtual-node.ts";
import { checkAmount } from "../kube/capacity.ts";
import { taintEffects } from "../kube/taints.ts";
import type { NodeStatus, StringMap, Taint } from "../kube/types.ts";
import { isLabelValue, isQualifiedName } from "../kube/validation.ts";
import type { ProviderClasses } from "../translate/context.ts";
import { messageOf } from "../util/errors.ts";

export interface NodeSettings {
  readonly labels: StringMap;
  readonly annotations: StringMap;
  readonly taints: readonly Taint[];
  readonly images?: NodeStatus["images"];
  /** When absent, the provider says how much room there is. */
  readonly capacity?: StringMap | undefined;
}

/** What a VirtualNode asks of its Node. An entry that the API server would refuse is left out, or it would block the rest. */
export function nodeSettings({ spec = {}, status }: VirtualNode, report: (problem: string) => void): NodeSettings {
  const passes = (field: string, check: () => void): boolean => {
    try {
      check();
      return true;
    } catch (error) {
      report(`spec.${field} is ignored: ${messageOf(error)}`);
      return false;
    }
  };
  const valid = (
    field: string,
    // Admission sees null where an apply has emptied a map.
    map: Record<string, string | number> | null | undefined,
    check: (key: string, value: string) => void,
  ) =>
    Object.fromEntries(
      Object.entries(map ?? {})
        .map(([key, value]) => [key, `${value}`] as const)
        .filter(([key, value]) => passes(`${field}[${key}]`, () => check(key, value))),
    );
  return {
    labels: valid("labels", spec.labels, checkLabel),
    annotations: valid("annotations", spec.annotations, (key) => checkLabel(key.toLowerCase())),
    taints: (spec.taints ?? []).filter(({ key, value, effect }) =>
      passes(`taints[${key}]`, () => {
        checkLabel(key, value);
        if (!taintEffects.includes(effect)) throw new Error(`its effect must be one of ${taintEffects.join(", ")}`);
      }),
    ),
    // The server drops a size of 0, and a Node that never matched its description would be rewritten for ever.
    images: spec.images?.flatMap(({ names, sizeBytes }) =>
      names?.length ? [{ names, ...(sizeBytes && { sizeBytes }) }] : [],
    ),
    capacity: valid("resourceQuota.hard", status?.capacity ?? spec.resourceQuota?.hard, checkAmount),
  };
}

export function offeredClasses({ spec = {} }: VirtualNode): ProviderClasses {
  const chosen = <T extends { default?: boolean | undefined }>(list: T[] = []): T | undefined =>
    list.find((each) => each.default) ?? list[0];
  const storage = chosen(spec.storageClasses);
  return {
    ingress: chosen(spec.ingressClasses)?.ingressClassName,
    loadBalancer: chosen(spec.loadBalancerClasses)?.loadBalancerClassName,
    storage: storage && { name: storage.storageClassName },
  };
}

function checkLabel(key: string, value = ""): void {
  if (!isQualifiedName(key)) throw new Error("write a key like team or example.com/team");
  if (!isLabelValue(value)) throw new Error('a value has up to 63 letters, digits, "-", "_" and "."');
}
