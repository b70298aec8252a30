import { Duplex } from "node:stream";

/** The connection to the API server that a port-forward runs over. */
export interface Carrier {
  /** Sends these chunks to the pod, framed as its protocol needs. */
  send(chunks: Buffer[], done: (error?: Error | null) => void): void;
  pause(): void;
  resume(): void;
  end(): void;
  destroy(): void;
}

export const bufferedBytes = 256 * 1024;
/** A runtime names the cause last, after long paths and IDs. */
const mostErrorBytes = 1000;

/** One TCP connection to a pod. A port-forward has no half-close, so the end of either direction ends both. */
export class ForwardedStream extends Duplex {
  readonly #carrier: Carrier;

  constructor(carrier: Carrier) {
    super({ allowHalfOpen: false, highWaterMark: bufferedBytes });
    this.#carrier = carrier;
    this.on("error", () => {});
  }

  /** Takes what has come on the data channel or on the error channel. */
  receive(channel: "data" | "error", bytes: Buffer): void {
    if (bytes.length === 0) return;
    if (channel === "error") this.destroy(new Error(bytes.toString("utf8", 0, mostErrorBytes)));
    else if (!this.push(bytes)) this.#carrier.pause();
  }

  override _read(): void {
    this.#carrier.resume();
  }

  override _writev(chunks: { chunk: Buffer }[], done: (error?: Error | null) => void): void {
    this.#carrier.send(
      chunks.map(({ chunk }) => chunk),
      done,
    );
  }

  override _final(done: () => void): void {
    this.#carrier.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#carrier.destroy();
    done(error);
  }
}
