import { Duplex } from "node:stream";

export interface FrameSender {
  send(data: Buffer, sent: () => void): void;
  /** Tells the caller that no more will be sent, where the protocol has a way to. */
  finish?(): void;
}

const maxFrameBytes = 64 * 1024;

/**
 * One of the streams that share a connection. Kubernetes uses no flow control on them, not even SPDY's own, so a substream
 * that is full holds back the whole connection's input.
 */
export class Substream extends Duplex {
  readonly #sender: FrameSender;
  #onRoom: (() => void) | undefined;
  #isInputOver = false;

  constructor(sender: FrameSender) {
    super({ highWaterMark: maxFrameBytes });
    this.#sender = sender;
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
      this.#onRoom = resolve;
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
    this.#onRoom?.();
  }

  override _write(data: Buffer, _encoding: string, done: () => void): void {
    const rest = data.subarray(maxFrameBytes);
    this.#sender.send(data.subarray(0, maxFrameBytes), () => {
      if (rest.length > 0 && !this.destroyed) this._write(rest, "", done);
      else done();
    });
  }

  override _final(done: () => void): void {
    this.#sender.finish?.();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#onRoom?.();
    done(error);
  }
}
