import { labels } from "../../src/api/names.ts";
import { shadowPods } from "../../src/api/resources.ts";
import type { Client } from "../../src/kube/client.ts";
import { ignoreStatus } from "../../src/kube/errors.ts";
import { keyOf, selectorOf } from "../../src/kube/objects.ts";
import { pods } from "../../src/kube/resources.ts";
import type { KubeObject } from "../../src/kube/types.ts";
import { otherConsumerOf, takeBackAdvice } from "../../src/mapping/other-consumer.ts";
import { nodeLabelValue } from "../../src/translate/metadata.ts";

interface Scope {
  readonly homeId: string;
  readonly nodeName: string;
  readonly namespaces: readonly string[];
}

export interface OtherConsumer {
  readonly clusterId: string;
  /** As `namespace/name` on the provider. */
  readonly twins: readonly string[];
}

/** The other cluster IDs that own twins of a node of this name. A namespace that may not be listed is skipped. */
export async function otherConsumers(provider: Client, scope: Scope): Promise<OtherConsumer[]> {
  const labelSelector = selectorOf({ [labels.node]: nodeLabelValue(scope.nodeName) });
  const found = new Map<string, Set<string>>();
  for (const namespace of scope.namespaces) {
    for (const kind of [pods, shadowPods] as const) {
      const listing = provider.list<KubeObject>(kind, { namespace, labelSelector, metadataOnly: true });
      for (const twin of (await ignoreStatus(listing, 403, 404)) ?? []) {
        const owner = otherConsumerOf(twin, scope.homeId);
        if (owner) found.set(owner, (found.get(owner) ?? new Set<string>()).add(keyOf(twin.metadata)));
      }
    }
  }
  return Array.from(found, ([clusterId, twins]) => ({ clusterId, twins: [...twins] }));
}

export function describeLeftTwins({ clusterId, twins }: OtherConsumer, nodeName: string): string {
  const count = `${twins.length} twin${twins.length === 1 ? "" : "s"}`;
  return `Left ${count} of a node named ${nodeName} on the provider, such as ${twins[0]}, under cluster ID ${clusterId}; ${takeBackAdvice(clusterId)} and remove the node again`;
}
