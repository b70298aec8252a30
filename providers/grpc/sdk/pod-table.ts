import type { Writable } from "node:stream";
import { SendQueue } from "../../../src/util/send-queue.ts";
import { onAbort } from "../../../src/util/signals.ts";
import type { PodEvent, PodRef } from "../protocol/messages.ts";
import { send } from "../protocol/streams.ts";
import type { PodStatus, Reporter } from "./plugin.ts";

interface State {
  readonly pod: PodRef;
  readonly statusJson: string;
}

/** A longer status is truncated, so the agent reports an error for that pod. An oversized message would end the whole watch. */
const longestStatus = 1 << 20;

/** The pods that a plug-in has reported, from which each node's watches are served. */
export class PodTable implements Reporter {
  readonly #byUid = new Map<string, State>();
  readonly #watches = new Set<{ node: string; queue: SendQueue<PodEvent> }>();

  // Bound, so that a plug-in may pass them around.
  readonly status = ({ node, namespace, name, uid }: PodRef, status: PodStatus): void => {
    const statusJson = JSON.stringify(status ?? {}).slice(0, longestStatus);
    if (this.#byUid.get(uid)?.statusJson === statusJson) return;
    const changed = { pod: { node, namespace, name, uid }, statusJson };
    this.#byUid.set(uid, changed);
    for (const watch of this.#watches) if (watch.node === node) watch.queue.add(uid, { changed });
  };

  readonly removed = ({ uid }: PodRef): void => {
    const removed = this.#byUid.get(uid);
    if (!removed) return;
    this.#byUid.delete(uid);
    // The agent must hear of a removal, even if the same UID is reported again before that is sent.
    for (const { node, queue } of this.#watches)
      if (node === removed.pod.node) queue.add(uid, { removed }, { final: true });
  };

  refOf(uid: string): PodRef | undefined {
    return this.#byUid.get(uid)?.pod;
  }

  has({ node, namespace, name, uid }: PodRef): boolean {
    const known = this.refOf(uid);
    return known?.node === node && known.namespace === namespace && known.name === name;
  }

  watch(node: string, call: Writable, signal: AbortSignal): void {
    const queue = new SendQueue<PodEvent>(async (events) => {
      for (const event of events) await send(call, event);
    });
    const watch = { node, queue };
    this.#watches.add(watch);
    onAbort(signal, () => this.#watches.delete(watch));
    for (const [uid, changed] of this.#byUid) if (changed.pod.node === node) queue.add(uid, { changed });
    queue.add("", { synced: true }, { final: true });
  }
}
