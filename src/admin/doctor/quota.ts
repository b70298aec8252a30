import { containerDefault } from "../../kube/amounts.ts";
import type { Client } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { formatQuantity, parseQuantity } from "../../kube/quantity.ts";
import { limitRanges, resourceQuotas } from "../../kube/resources.ts";
import type { LimitRange, ResourceQuota } from "../../kube/types.ts";
import { ok, some, unknown, warn, type Finding } from "./report.ts";

/** What any pod may need. Other keys are often zero on purpose, such as that for load balancers. */
const everyday = /^((requests|limits)\.)?(cpu|memory|ephemeral-storage)$|^(count\/)?(pods|configmaps|secrets)$/;

export async function checkQuota(client: Client, namespace: string): Promise<Finding> {
  const quotas = await ignoreStatus(client.list(resourceQuotas, { namespace }), 403);
  if (!quotas) return unknown("may not list resourcequotas; ask the provider's administrator what room there is");
  return judgeQuotas(quotas, quotas.length > 0 ? await ignoreStatus(client.list(limitRanges, { namespace }), 403) : []);
}

/** `ranges` is undefined where they may not be read. */
export function judgeQuotas(quotas: readonly ResourceQuota[], ranges: readonly LimitRange[] | undefined): Finding {
  const room = leftByKey(quotas);
  if (room.size === 0) return ok("none that binds every pod");
  const keys = [...room.keys()];
  const left = [...room].map(([key, amount]) => `${key}=${formatQuantity(amount, /memory|storage/.test(key))}`);
  const summary = `room for ${some(left, 8)}`;

  const problems = [];
  const full = keys.filter((key) => everyday.test(key) && room.get(key) === 0n);
  if (full.length > 0)
    problems.push(`no more pods may fit, as ${full.join(", ")} is used up: free some, or ask for more`);
  const demanded = [...new Set(keys.flatMap((key) => demandOf(key, ranges ?? [])))];
  if (demanded.length > 0) {
    const caveat = ranges ? "" : ", unless a LimitRange gives defaults (may not list those)";
    problems.push(`a pod is refused if a container lacks ${demanded.join(", ")}${caveat}: set them under resources`);
  }
  return problems.length > 0 ? warn([summary, ...problems].join("; ")) : ok(summary);
}

function leftByKey(quotas: readonly ResourceQuota[]): Map<string, bigint> {
  const room = new Map<string, bigint>();
  for (const { spec, status } of quotas) {
    if (spec?.scopes?.length || spec?.scopeSelector) continue;
    for (const [key, hard] of Object.entries(spec?.hard ?? {})) {
      const left = parseQuantity(hard) - parseQuantity(status?.used?.[key] ?? 0);
      if (left <= (room.get(key) ?? left)) room.set(key, left > 0n ? left : 0n);
    }
  }
  return room;
}

/** A quota on CPU or memory admits only containers that state it. */
function demandOf(key: string, ranges: readonly LimitRange[]): string[] {
  const [, side = "requests", name] = /^(?:(requests|limits)\.)?(cpu|memory)$/.exec(key) ?? [];
  if (!name) return [];
  return containerDefault(ranges, side === "limits" ? side : "requests", name) ? [] : [`${side}.${name}`];
}
