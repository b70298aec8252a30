import { labels } from "../../../src/api/names.ts";
import { Cache, type Cluster } from "../../../src/kube/cache.ts";
import { sameName, startController, watch, watchState, watchValue } from "../../../src/kube/controller.ts";
import { create, isOwnedBy, mergePatch } from "../../../src/kube/ensure.ts";
import { isRefusal } from "../../../src/kube/errors.ts";
import { digest } from "../../../src/kube/objects.ts";
import { deviceClasses, nodes } from "../../../src/kube/resources.ts";
import type { DeviceClass, Node } from "../../../src/kube/types.ts";
import type { Live } from "../../../src/util/live.ts";

export interface WantedClasses {
  /** The agent's own Node. */
  readonly owner: Node;
  readonly classes: readonly DeviceClass[];
}

/**
 * Keeps the provider's DeviceClasses on the consumer. A class that the consumer has of its own is left alone. Several
 * nodes can offer one class: each is an owner of it, the first decides its selectors, and it goes with the last.
 */
export function keepClasses(
  home: Cluster,
  wanted: Live<WantedClasses | undefined>,
  onProblem: (problem: string) => void,
): Cache<DeviceClass> {
  const cache = new Cache(home, deviceClasses).start();
  const reconcile = async (name: string, { owner, classes }: WantedClasses): Promise<void> => {
    const [stored, offered] = [cache.get({ name }), classes.find(({ metadata }) => metadata.name === name)];
    const { name: nodeName, uid = "" } = owner.metadata;
    const reference = { apiVersion: nodes.apiVersion, kind: nodes.kind, name: nodeName, uid };
    if (!stored) {
      if (offered) await create(cache, { ...offered, metadata: { ...offered.metadata, ownerReferences: [reference] } });
      return;
    }
    if (!stored.metadata.labels?.[labels.published]) return;
    const { resourceVersion, ownerReferences: owners = [] } = stored.metadata;
    const patch = (ownerReferences: typeof owners, spec?: object): Promise<unknown> =>
      mergePatch(cache, { name }, { metadata: { resourceVersion, ownerReferences }, spec });
    const others = owners.filter((each) => each.uid !== uid);
    if (!offered) {
      if (!isOwnedBy(stored, owner)) return;
      await (others.length > 0 ? patch(others) : home.client.delete(deviceClasses, stored, { unchanged: true }));
    } else if (!isOwnedBy(stored, owner)) await patch([...owners, reference]);
    else if (owners[0]?.uid === uid && digest(stored.spec.selectors) !== digest(offered.spec.selectors))
      await patch(owners, { selectors: offered.spec.selectors ?? null });
  };
  startController(home, {
    name: "device classes",
    keys: () => [...(wanted.value?.classes ?? []), ...cache.list()],
    watches: [watch(cache, sameName), watchState(cache), watchValue(wanted)],
    async reconcile({ name }) {
      try {
        const state = cache.state();
        if (state instanceof Error) throw state;
        if (state === "ready" && wanted.value) await reconcile(name, wanted.value);
      } catch (error) {
        if (isRefusal(error)) onProblem(error.message);
        throw error;
      }
    },
  });
  return cache;
}
