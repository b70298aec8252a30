import { LRUCache } from "lru-cache";
import { Waiting } from "../../../src/backend/waiting.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { namespaces } from "../../../src/kube/resources.ts";
import type { Pod } from "../../../src/kube/types.ts";
import type { NamespaceLabels } from "../../../src/translate/network-policy.ts";
import type { PlacementFacts } from "../../../src/translate/placement-facts.ts";
import { readsNamespaceLabels } from "../../../src/translate/pod-affinity.ts";
import { staysHome } from "../../../src/translate/pod-checks.ts";
import type { ProviderOptions } from "../options.ts";

const promisePollMs = 100;

/** Returns a function that gathers what a new twin's placement is worked out from. */
export function placementReader(options: ProviderOptions): (pod: Pod) => Promise<PlacementFacts> {
  const { home, homePods, machines, promiseOf } = options;
  // Few pods select namespaces by label, so those are listed when one does, and not watched.
  const lists = new LRUCache<"all", { labelsOf: NamespaceLabels | undefined }>({
    max: 1,
    ttl: 2000,
    async fetchMethod() {
      const listed = await ignoreStatus(home.client.list(namespaces, { metadataOnly: true }), 403);
      const byName = new Map(listed?.map(({ metadata }) => [metadata.name, metadata.labels]));
      return { labelsOf: listed && ((name) => byName.get(name)) };
    },
  });
  return async (pod) => {
    const promise = promiseOf(pod.spec.nodeName ?? "");
    if (!promise) {
      const message = `the agent has yet to learn which of the provider's nodes ${pod.spec.nodeName} stands for`;
      throw new Waiting(message, Date.now() + (machines.value.state === "loading" ? promisePollMs : 1000));
    }
    return {
      ...promise,
      machines: machines.value.state === "ready" ? machines.value.list : undefined,
      neighbours: () => homePods.list().filter((each) => !staysHome(each) && !isFinished(each.status)),
      namespaceLabels: readsNamespaceLabels(pod) ? (await lists.fetch("all"))?.labelsOf : undefined,
    };
  };
}
