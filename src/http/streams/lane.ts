import { Duplex } from "node:stream";

export interface Carrier {
  send(data: Buffer, sent: () => void): void;
  /** Tells the caller that no more will be sent, where the protocol has a way to. */
  finish?(): void;
}

const mostFrameBytes = 64 * 1024;

/**
 * One of the streams that share a connection. Kubernetes uses no flow control on them, not even SPDY's own, so a lane
 * that is full holds back the whole connection's input.
 */
export class Lane extends Duplex {
  readonly #carrier: Carrier;
  #hasRoom: (() => void) | undefined;
  #isInputOver = false;

  constructor(carrier: Carrier) {
    super({ highWaterMark: mostFrameBytes });
    this.#carrier = carrier;
    // Its users learn of the end from "close".
    this.on("error", () => {});
  }

  get isInputOver(): boolean {
    return this.#isInputOver;
  }

  /** Resolves when there is room for more. */
  async deliver(data: Buffer): Promise<void> {
    if (this.#isInputOver || this.destroyed || data.length === 0) return;
    await new Promise<void>((resolve) => {
      this.#hasRoom = resolve;
      if (this.push(data)) resolve();
    });
  }

  endInput(): void {
    if (!this.#isInputOver) this.push(null);
    this.#isInputOver = true;
  }

  /** Sends the last bytes. Resolves when they have left, or never will. */
  conclude(text = ""): Promise<void> {
    return new Promise((resolve) => {
      if (text && this.writable) this.write(text);
      this.end(() => resolve());
    });
  }

  override _read(): void {
    this.#hasRoom?.();
  }

  override _write(data: Buffer, _encoding: string, done: () => void): void {
    const rest = data.subarray(mostFrameBytes);
    this.#carrier.send(data.subarray(0, mostFrameBytes), () => {
      if (rest.length > 0 && !this.destroyed) this._write(rest, "", done);
      else done();
    });
  }

  override _final(done: () => void): void {
    this.#carrier.finish?.();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#hasRoom?.();
    done(error);
  }
}
