import { Substream } from "../../http/streams/substream.ts";
import type { Wire } from "../../http/streams/wire.ts";

/** From version 5 on, a message to this number ends the input of the substream that it names. */
const closeSignal = 255;
const digitZero = "0".charCodeAt(0);

/** The `channel.k8s.io` protocols: each WebSocket message begins with the number of its substream. */
export class NumberedConnection {
  readonly #wire: Wire;
  readonly #isBase64: boolean;
  readonly #canClose: boolean;
  readonly #substreams = new Map<number, Substream>();

  constructor(wire: Wire, protocol: string) {
    this.#wire = wire;
    this.#isBase64 = protocol.includes("base64.");
    this.#canClose = protocol.startsWith("v5.");
  }

  /** Input for a number that has no substream is dropped. */
  substream(number: number): Substream {
    const substream = new Substream({ send: (data, sent) => this.#wire.send(this.#encode(number, data), sent) });
    this.#substreams.set(number, substream);
    return substream;
  }

  /** Resolves when the caller has gone. */
  async serve(): Promise<void> {
    for await (const message of this.#wire.incoming) {
      const [first, second] = message;
      if (first === undefined || second === undefined) continue;
      if (this.#canClose && first === closeSignal) this.#substreams.get(second)?.endInput();
      else if (!this.#isBase64) await this.#substreams.get(first)?.deliver(message.subarray(1));
      else await this.#substreams.get(first - digitZero)?.deliver(Buffer.from(message.toString("latin1", 1), "base64"));
    }
  }

  close(): void {
    for (const substream of this.#substreams.values()) substream.destroy();
    this.#wire.close();
  }

  #encode(number: number, data: Buffer): Buffer | string {
    return this.#isBase64
      ? String.fromCharCode(digitZero + number) + data.toString("base64")
      : Buffer.concat([Buffer.of(number), data]);
  }
}
