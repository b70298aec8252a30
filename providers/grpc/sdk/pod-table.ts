import type { Writable } from "node:stream";
import { onAbort } from "../../../src/util/signals.ts";
import type { PodEvent, PodRef } from "../protocol/messages.ts";
import { send } from "../protocol/streams.ts";
import type { PodStatus, Reporter } from "./plugin.ts";

interface State {
  readonly pod: PodRef;
  readonly statusJson: string;
}

/** Far more than an agent accepts. It then faults that one pod, where an oversized message would end the watch. */
const longestStatus = 1 << 20;

/** The pods that a plug-in has reported, from which each node's watches are served. */
export class PodTable implements Reporter {
  readonly #byUid = new Map<string, State>();
  readonly #feeds = new Set<Feed>();

  // Bound, so that a plug-in may pass them around.
  readonly status = ({ node, namespace, name, uid }: PodRef, status: PodStatus): void => {
    const statusJson = JSON.stringify(status ?? {}).slice(0, longestStatus);
    if (this.#byUid.get(uid)?.statusJson === statusJson) return;
    const changed = { pod: { node, namespace, name, uid }, statusJson };
    this.#byUid.set(uid, changed);
    for (const feed of this.#feeds) if (feed.node === node) feed.add({ changed }, uid);
  };

  readonly removed = ({ uid }: PodRef): void => {
    const removed = this.#byUid.get(uid);
    if (!removed) return;
    this.#byUid.delete(uid);
    for (const feed of this.#feeds) if (feed.node === removed.pod.node) feed.add({ removed }, uid);
  };

  refOf(uid: string): PodRef | undefined {
    return this.#byUid.get(uid)?.pod;
  }

  has({ node, namespace, name, uid }: PodRef): boolean {
    const known = this.refOf(uid);
    return known?.node === node && known.namespace === namespace && known.name === name;
  }

  watch(node: string, call: Writable, signal: AbortSignal): void {
    const feed = new Feed(node, call);
    this.#feeds.add(feed);
    onAbort(signal, () => this.#feeds.delete(feed));
    for (const [uid, changed] of this.#byUid) if (changed.pod.node === node) feed.add({ changed }, uid);
    feed.add({ synced: true }, "");
  }
}

/** One watch. A pod's event that is still waiting gives its place to a later one, unless it is a removal. */
class Feed {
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
    const place = this.#replaceable.get(uid) ?? { event, uid };
    place.event = event;
    this.#waiting.add(place);
    if (event.changed) this.#replaceable.set(uid, place);
    else this.#replaceable.delete(uid);
    if (!this.#isSending) void this.#sendAll();
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    for (const place of this.#waiting) {
      this.#waiting.delete(place);
      if (this.#replaceable.get(place.uid) === place) this.#replaceable.delete(place.uid);
      await send(this.#call, place.event);
    }
    this.#isSending = false;
  }
}
