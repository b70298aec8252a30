import type { Sweep } from "../../../src/backend/sweep.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import type { Log } from "../../../src/util/log.ts";
import { onAbort } from "../../../src/util/signals.ts";
import type { Address } from "../protocol/address.ts";
import { PluginClient } from "./plugin-client.ts";
import type { ReportedPod } from "./plugin-pods.ts";
import { nodeKey, PodWatch } from "./pod-watch.ts";

const callWithinMs = 15_000;

export function sweepOf(
  listed: () => ReportedPod[],
  stop: (pod: ReportedPod, grace: number) => Promise<unknown>,
): Sweep {
  return {
    twins: async () =>
      listed().map((pod) => ({
        podUid: pod.ref.uid,
        finished: isFinished(pod.status),
        stop: (grace) => stop(pod, grace).then(() => {}),
      })),
    releaseCopies: () => Promise.resolve(),
  };
}

/** All of a node's pods on a plug-in, with or without an agent. Rejects if they cannot be listed. */
export async function openSweep(
  address: Address,
  node: Parameters<typeof nodeKey>[0],
  log: Log,
  signal: AbortSignal,
): Promise<Sweep> {
  const client = new PluginClient(address, signal);
  const watch = new PodWatch(client, nodeKey(node), callWithinMs, log);
  await new Promise<void>((resolve, reject) => {
    onAbort(signal, () => reject(signal.reason));
    watch.synced.follow((synced) => synced && resolve());
    void watch.run({ interrupted: reject });
  });
  return sweepOf(
    () => watch.listed(),
    ({ ref }, graceSeconds) => client.call("DeletePod", { pod: ref, graceSeconds }, callWithinMs),
  );
}
