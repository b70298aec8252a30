import { labels } from "../../../src/api/names.ts";
import { warnOnNode } from "../../../src/api/node-events.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { allKeys, singleKey, startController, watch, watchState, watchValue } from "../../../src/kube/controller.ts";
import { ownedBy } from "../../../src/kube/ensure.ts";
import { Kept } from "../../../src/kube/kept.ts";
import { selectorOf } from "../../../src/kube/objects.ts";
import { deviceClasses, deviceSlices, nodes } from "../../../src/kube/resources.ts";
import { sharingParts } from "../../../src/kube/sharing.ts";
import type { DeviceSlice } from "../../../src/kube/types.ts";
import { nodeLabelValue } from "../../../src/translate/metadata.ts";
import { Live } from "../../../src/util/live.ts";
import { pause } from "../../../src/util/time.ts";
import type { ProviderOptions } from "../options.ts";
import { keepClasses, type WantedClasses } from "./classes.ts";
import { planOffer } from "./offer.ts";

/** Each pass reads every slice, so a pause follows it that is this many times as long. */
const restFactor = 4;

/** Shows the provider's devices and classes to the consumer's scheduler, until the leadership ends. */
export function publishDevices(options: ProviderOptions): void {
  const { home, provider, virtualNodes, machines, pools, syncContext, recorder } = options;
  const { nodeName } = syncContext.value;
  const reported = new Set<string>();
  const report = (problem: string): void => {
    const message = `the provider's devices are not all shown here: ${problem}`;
    if (!reported.has(problem)) home.log.warn(message);
    reported.add(problem);
    warnOnNode(recorder, nodeName, "DevicesNotShown", message);
  };

  const classes = new Cache(provider, deviceClasses, { optional: true }).start();
  const slices = new Cache(provider, deviceSlices, { optional: true, transform: sharingParts() }).start();
  const wantedClasses = new Live<WantedClasses | undefined>(undefined);
  keepClasses(home, wantedClasses, report);
  const labelSelector = selectorOf({ [labels.keptBy]: nodeLabelValue(nodeName) });
  let wanted: DeviceSlice[] = [];
  const kept = new Kept(home, new Cache(home, deviceSlices, { labelSelector, transform: sharingParts() }).start(), {
    // A driver that runs here too deletes the slices of its name that it does not know.
    yieldMs: 300_000,
    onProblem() {
      const problem = wanted.map(({ metadata }) => kept.problemWith(metadata)).find(Boolean);
      if (problem) report(problem);
    },
  });

  startController(home, {
    name: "devices",
    keys: singleKey,
    watches: [
      watch(classes, allKeys),
      watch(slices, allKeys),
      ...[classes, slices].map(watchState),
      watch(
        virtualNodes,
        ({ metadata }) => metadata.name === nodeName && "all",
        ({ metadata }) => [metadata.uid, metadata.labels],
      ),
      ...[machines, pools, syncContext].map((live: Pick<Live<unknown>, "follow">) => watchValue(live)),
    ],
    async reconcile() {
      const { patch, rules } = syncContext.value;
      const [node, promise] = [virtualNodes.get({ name: nodeName }), options.promiseOf(nodeName)];
      // What has not loaded would pass for devices that have gone.
      if (!node || !promise || !rules.declared || [classes, slices].some((each) => each.state() === "loading")) return;
      const startedAt = performance.now();
      const offer = planOffer({
        nodeName,
        required: promise.required,
        patch,
        pools: pools.value,
        machines: machines.value.state === "ready" ? machines.value.list : undefined,
        // A refused cache keeps what it had, since an API server refuses everyone while it starts.
        slices: slices.list(),
        classes: classes.list(),
        declared: rules.declared.devices,
      });
      const refusal = classes.list().length > 0 && rules.declared.devices.length === 0 && slices.state();
      [...offer.problems, ...(refusal instanceof Error ? [refusal.message] : [])].forEach(report);
      // Whoever deletes the Node takes these away too.
      const owner = { metadata: { name: nodeName, uid: node.metadata.uid } };
      wanted = offer.slices.map((each) => ({
        ...each,
        metadata: { ...each.metadata, ownerReferences: ownedBy(nodes, owner) },
      }));
      kept.set(wanted, [""]);
      wantedClasses.set({ owner, classes: offer.classes });
      await pause(restFactor * (performance.now() - startedAt), classes.signal);
    },
  });
}
