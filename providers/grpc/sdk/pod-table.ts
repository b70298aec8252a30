import type { Writable } from "node:stream";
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
  readonly #watches = new Set<WatchQueue>();

  // Bound, so that a plug-in may pass them around.
  readonly status = ({ node, namespace, name, uid }: PodRef, status: PodStatus): void => {
    const statusJson = JSON.stringify(status ?? {}).slice(0, longestStatus);
    if (this.#byUid.get(uid)?.statusJson === statusJson) return;
    const changed = { pod: { node, namespace, name, uid }, statusJson };
    this.#byUid.set(uid, changed);
    for (const queue of this.#watches) if (queue.node === node) queue.add({ changed }, uid);
  };

  readonly removed = ({ uid }: PodRef): void => {
    const removed = this.#byUid.get(uid);
    if (!removed) return;
    this.#byUid.delete(uid);
    for (const queue of this.#watches) if (queue.node === removed.pod.node) queue.add({ removed }, uid);
  };

  refOf(uid: string): PodRef | undefined {
    return this.#byUid.get(uid)?.pod;
  }

  has({ node, namespace, name, uid }: PodRef): boolean {
    const known = this.refOf(uid);
    return known?.node === node && known.namespace === namespace && known.name === name;
  }

  watch(node: string, call: Writable, signal: AbortSignal): void {
    const queue = new WatchQueue(node, call);
    this.#watches.add(queue);
    onAbort(signal, () => this.#watches.delete(queue));
    for (const [uid, changed] of this.#byUid) if (changed.pod.node === node) queue.add({ changed }, uid);
    queue.add({ synced: true }, "");
  }
}

/** The events that one watch has yet to send. A pod's later event replaces its queued one, unless that is a removal. */
class WatchQueue {
  readonly node: string;
  readonly #call: Writable;
  readonly #waiting = new Set<{ event: PodEvent; uid: string }>();
  readonly #replaceable = new Map<string, { event: PodEvent; uid: string }>();
  #isSending = false;

  constructor(node: string, call: Writable) {
    this.node = node;
    this.#call = call;
  }

  add(event: PodEvent, uid: string): void {
    const entry = this.#replaceable.get(uid) ?? { event, uid };
    entry.event = event;
    this.#waiting.add(entry);
    if (event.changed) this.#replaceable.set(uid, entry);
    else this.#replaceable.delete(uid);
    if (!this.#isSending) void this.#sendAll();
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    for (const entry of this.#waiting) {
      this.#waiting.delete(entry);
      if (this.#replaceable.get(entry.uid) === entry) this.#replaceable.delete(entry.uid);
      await send(this.#call, entry.event);
    }
    this.#isSending = false;
  }
}
