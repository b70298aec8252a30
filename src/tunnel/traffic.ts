import type { Duplex } from "node:stream";
import { Live } from "../util/live.ts";
import { onAbort } from "../util/signals.ts";
import { every } from "../util/time.ts";
import { noteSpentBuffers } from "../util/young-garbage.ts";

/** One side of a connection: a socket, a flow of datagrams or a stream of a link. */
export interface End {
  readonly stream: Duplex;
  /** Ends both directions, so that the peer sees a reset and not a clean end. */
  reset(): void;
  /** Whether it stopped because of a failure, which Node.js may report as an ordinary end. Asked at its end and close. */
  wasCut(): boolean;
}

/** Whether a stream has been closed before both of its directions had ended. */
export function wasClosedEarly({ destroyed, errored, readableEnded, writableFinished }: Duplex): boolean {
  return destroyed && !(readableEnded && writableFinished && !errored);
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
/** This much may wait for one connection's next write, since few large writes cost less than many small ones. */
const batchBytes = 512 * 1024;
/** A smaller chunk is sent at once, since someone is likely to be waiting for it. */
const bulkChunkBytes = 4096;
const measureEveryMs = 200;
/** What a waiting chunk costs besides its bytes. A peer could otherwise fill memory with chunks of one byte. */
const chunkBytes = 256;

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
    onAbort(signal, () => {
      for (const ends of this.#open) for (const end of ends) end?.reset();
    });
  }

  get counts(): TrafficCounts {
    return { open: this.#open.size, accepted: this.#accepted, refused: this.#refused, bytes: this.#bytes };
  }

  /**
   * Joins a caller to the end that `open` gives. If that gives none or throws, the caller is reset.
   * A call counts until both ends have closed, so a caller cannot get past the limits by hanging up.
   */
  async carry(caller: End, open: () => Promise<End | undefined>): Promise<void> {
    if (this.#open.size >= limits.connections) return this.#refuse(caller);
    this.#open.set(caller, undefined);
    const callerClosed = closeOf(caller);
    const callee = await open().catch(() => undefined);
    const calleeClosed = callee && closeOf(callee);
    void Promise.all([callerClosed, calleeClosed]).then(() => this.#open.delete(caller));
    if (!callee) return this.#refuse(caller);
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
    const send = (chunk: Buffer): void => {
      if (!to.stream.writable) return;
      this.#bytes += chunk.length;
      noteSpentBuffers(chunk.length);
      unsent++;
      if (chunk.length >= bulkChunkBytes) gatherWrites(to.stream);
      const mayWait = this.isTight.value ? 0 : batchBytes;
      if (!to.stream.write(chunk, sent) && to.stream.writableLength > mayWait) from.stream.pause();
    };
    let isCut = false;
    const onClose = (): void => {
      // A closed stream emits no more data, but still holds what had arrived.
      from.stream.off("data", send).pause();
      for (let rest: unknown; (rest = from.stream.read());) send(rest as Buffer);
      if (!isCut && !from.wasCut()) {
        if (to.stream.writable) to.stream.end();
        return;
      }
      if (unsent === 0) return to.reset();
      const timer = setTimeout(() => to.reset(), flushWithinMs);
      onFlushed = () => {
        clearTimeout(timer);
        to.reset();
      };
    };
    if (from.stream.destroyed) return onClose();
    to.stream.on("drain", () => from.stream.resume());
    from.stream.once("end", () => {
      isCut = from.wasCut();
      if (isCut) from.reset();
      else to.stream.end();
    });
    from.stream.on("data", send).once("close", onClose).resume();
  }

  #limitBuffers(): void {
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

/** Makes one write of all that comes for this stream in this turn of the event loop. */
function gatherWrites(stream: Duplex): void {
  if (stream.writableCorked > 0) return;
  stream.cork();
  setImmediate(() => stream.uncork());
}

function closeOf({ stream }: End): Promise<unknown> {
  return stream.destroyed ? Promise.resolve() : new Promise((resolve) => stream.once("close", resolve));
}

/** Every stream has these lists of waiting chunks, but Node.js's types leave them out. */
type Buffered = Duplex & Record<"readableBuffer" | "writableBuffer", { readonly length: number }>;

function heldBy(end: End | undefined): number {
  if (!end || end.stream.destroyed) return 0;
  const { readableLength, writableLength, readableBuffer, writableBuffer } = end.stream as Buffered;
  const bytes = readableLength + writableLength;
  return bytes === 0 ? 0 : bytes + chunkBytes * (readableBuffer.length + writableBuffer.length);
}
