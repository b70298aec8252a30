import {
  features,
  resourceName,
  type Feature,
  type Place,
  type Right,
  type Side,
  type Wishes,
} from "../../api/permissions.ts";
import type { Client } from "../../kube/client.ts";
import { messageOf } from "../../util/errors.ts";
import { fail, ok, some, unknown, warn, type Check, type Finding } from "./report.ts";

export type Places = Readonly<Record<Exclude<Place, object | "cluster">, readonly string[]>>;

/** One check for each feature in use, but for those that need a mapped namespace where there is none. */
export function rightsChecks(client: Client, side: Side, wishes: Wishes, places: Places): Check[] {
  return features
    .filter((feature) => feature.side === side && (!feature.when || wishes[feature.when]))
    .filter(({ rights }) => places.mapped.length > 0 || rights.some(({ place }) => place !== "mapped"))
    .map((feature) => ({
      subject: `${side} rights for ${feature.name}`,
      run: () => checkFeature(client, feature, places),
      onError: (error) => unknown(`could not be checked: ${messageOf(error)}; with many namespaces, raise --timeout`),
    }));
}

async function checkFeature(client: Client, { side, loss, rights }: Feature, places: Places): Promise<Finding> {
  const refusals = await Promise.all(rights.map((right) => refusedIn(client, right, places)));
  const verbsByTarget = new Map<string, string[]>();
  for (const [index, right] of rights.entries()) {
    if (!refusals[index]) continue;
    const target = `${resourceName(right)} ${refusals[index]}`;
    verbsByTarget.set(target, [...(verbsByTarget.get(target) ?? []), right.verb]);
  }
  if (verbsByTarget.size === 0) return ok("granted");
  const lack = [...verbsByTarget].map(([target, verbs]) => `${verbs.join(", ")} ${target}`).join(", nor ");
  const fix = `grant that, as manifests/rbac/agent-${side}.yaml does`;
  return loss ? warn(`may not ${lack}, so ${loss}; ${fix}`) : fail(`may not ${lack}; ${fix}`);
}

/** Says where the right is missing, if anywhere. */
async function refusedIn(client: Client, { place, ...access }: Right, places: Places): Promise<string | undefined> {
  if (place === "cluster") return (await client.may(access)) ? undefined : "cluster-wide";
  const namespaces = typeof place === "object" ? [place.namespace] : places[place];
  if (namespaces.length > 1 && (await client.may(access))) return undefined;
  const allowed = await Promise.all(namespaces.map((namespace) => client.may({ ...access, namespace })));
  const refused = namespaces.filter((_, index) => !allowed[index]);
  return refused.length > 0 ? `in ${some(refused)}` : undefined;
}
