import type { Duplex } from "node:stream";
import { Live } from "../util/live.ts";
import { every } from "../util/time.ts";

/** One side of a connection: a socket, a flow of datagrams or a stream of a link. */
export interface End {
  readonly stream: Duplex;
  /** Ends both directions, so that the peer sees a reset and not a clean end. */
  reset(): void;
  /** Whether its input stopped because of a failure. Node.js reports some of those as an ordinary end. */
  wasCut(): boolean;
}

export const limits = {
  /** TCP connections and UDP flows in one process. */
  connections: 16_384,
  /** With more unread bytes than this, every connection's window shrinks. */
  relaxedBytes: 16 * 2 ** 20,
  /** With more than this, the connections that hold the most are reset. */
  unreadBytes: 96 * 2 ** 20,
} as const;

/** How long the bytes that were sent before a reset get to arrive before it. */
const flushWithinMs = 1000;
const measureEveryMs = 200;

export interface TrafficCounts {
  readonly open: number;
  readonly accepted: number;
  readonly refused: number;
  readonly bytes: number;
}

/** The connections that one process carries. It counts them, and holds them to the limits. */
export class Traffic {
  /** Whether slow readers hold so much that windows should be small. */
  readonly isTight = new Live(false);
  /** Each admitted end, with the one that it has been joined to. */
  readonly #open = new Map<End, End | undefined>();
  #accepted = 0;
  #refused = 0;
  #bytes = 0;

  constructor(signal: AbortSignal) {
    void every(measureEveryMs, signal, () => this.#limitBuffers());
  }

  get counts(): TrafficCounts {
    return { open: this.#open.size, accepted: this.#accepted, refused: this.#refused, bytes: this.#bytes };
  }

  /** Joins a caller to the end that `open` gives. If that gives none or throws, the caller is reset. */
  async carry(caller: End, open: () => Promise<End | undefined>): Promise<void> {
    if (this.#open.size >= limits.connections) return this.#refuse(caller);
    this.#open.set(caller, undefined);
    caller.stream.once("close", () => this.#open.delete(caller));
    const callee = await open().catch(() => undefined);
    if (!callee) return this.#refuse(caller);
    if (caller.stream.destroyed) return callee.reset();
    this.#accepted++;
    this.#open.set(caller, callee);
    this.#pump(caller, callee);
    this.#pump(callee, caller);
  }

  #refuse(caller: End): void {
    this.#refused++;
    caller.reset();
  }

  /** Carries one direction: its bytes at the reader's pace, and then its clean end or its reset. */
  #pump(from: End, to: End): void {
    let unsent = 0;
    let onFlushed: (() => void) | undefined;
    const sent = (): void => {
      if (--unsent === 0) onFlushed?.();
    };
    from.stream.on("data", (chunk: Buffer) => {
      if (!to.stream.writable) return;
      this.#bytes += chunk.length;
      unsent++;
      if (!to.stream.write(chunk, sent)) from.stream.pause();
    });
    to.stream.on("drain", () => from.stream.resume());
    let hasEnded = false;
    from.stream.once("end", () => {
      hasEnded = !from.wasCut();
      if (hasEnded) to.stream.end();
    });
    from.stream.once("close", () => {
      if (hasEnded && from.stream.writableFinished && !from.stream.errored) return;
      if (unsent === 0) return to.reset();
      const timer = setTimeout(() => to.reset(), flushWithinMs);
      onFlushed = () => {
        clearTimeout(timer);
        to.reset();
      };
    });
    from.stream.resume();
  }

  #limitBuffers(): void {
    const heldBy = (end: End | undefined): number => (end ? end.stream.readableLength + end.stream.writableLength : 0);
    const holders: { ends: (End | undefined)[]; bytes: number }[] = [];
    let total = 0;
    for (const [caller, callee] of this.#open) {
      const bytes = heldBy(caller) + heldBy(callee);
      if (bytes > 0) holders.push({ ends: [caller, callee], bytes });
      total += bytes;
    }
    this.isTight.set(total > (this.isTight.value ? limits.relaxedBytes / 2 : limits.relaxedBytes));
    if (total <= limits.unreadBytes) return;
    for (const { ends, bytes } of holders.sort((a, b) => b.bytes - a.bytes)) {
      for (const end of ends) end?.reset();
      total -= bytes;
      if (total <= limits.unreadBytes) return;
    }
  }
}
