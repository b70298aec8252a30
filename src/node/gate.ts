import { Live } from "../util/live.ts";

/** Time for a controller to create a replacement, and for the scheduler to place it. */
export const closedMs = 10_000;
/** Pods that are replaced one after another extend a closure only for this long. */
const longestExtensionMs = 20_000;

/** Closes a node for a few seconds, so that the replacement of a pod that is taken off it goes to another node. */
export class NodeGate {
  /** True while the Node must have `closedTaint`. */
  readonly isClosed = new Live(false);
  #closedAt = 0;
  #mayCloseAt = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Returns whether the node now stays closed for `closedMs`. It is never closed for more than half of the time. */
  close(): boolean {
    const now = Date.now();
    if (this.isClosed.value ? now > this.#closedAt + longestExtensionMs : now < this.#mayCloseAt) return false;
    if (!this.isClosed.value) this.#closedAt = now;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#mayCloseAt = 2 * Date.now() - this.#closedAt;
      this.isClosed.set(false);
    }, closedMs).unref();
    this.isClosed.set(true);
    return true;
  }
}
