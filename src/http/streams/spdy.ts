import { control, controlFrame, dataFrame, FrameParser, Malformed, type Frame } from "./spdy-frames.ts";
import { firstEmptyBlock, HeaderReader, laterEmptyBlock, type Headers } from "./spdy-headers.ts";
import { Substream } from "./substream.ts";
import type { Wire } from "./wire.ts";

/** A stream that the caller wants to open. It is refused unless `accept` is called at once. */
export interface Offer {
  readonly id: number;
  readonly headers: Headers;
  accept(): Substream;
}

/** A server's pings are even, and so is their echo, which is ignored. */
export const spdyProbe = controlFrame(control.ping, [2]);
const resetCode = { refused: 3, cancelled: 5 };
export const mostUnreadAnswers = 10_000;

/** The server's side of a SPDY/3.1 connection. */
export class SpdyConnection {
  readonly #wire: Wire;
  readonly #substreams = new Map<number, Substream>();
  #lastId = 0;
  #hasReplied = false;
  #unreadAnswers = 0;
  #isClosed = false;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  /** Resolves when the caller has gone, and rejects if it breaks the protocol. */
  async serve(onOffer: (offer: Offer) => void): Promise<void> {
    const [parser, reader] = [new FrameParser(), new HeaderReader()];
    try {
      for await (const chunk of this.#wire.incoming) {
        for (const frame of parser.take(chunk)) {
          if (this.#isClosed || frame.type === "goAway") return;
          await this.#handle(frame, reader, onOffer);
          if (this.#unreadAnswers > mostUnreadAnswers) throw new Malformed("the caller asks and does not read");
        }
      }
    } finally {
      reader.close();
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.#answer(controlFrame(control.goAway, [this.#lastId, 0]));
    this.#isClosed = true;
    for (const substream of this.#substreams.values()) substream.destroy();
    this.#wire.close();
  }

  async #handle(
    frame: Extract<Frame, { id: number }>,
    reader: HeaderReader,
    onOffer: (offer: Offer) => void,
  ): Promise<void> {
    const { id } = frame;
    switch (frame.type) {
      case "ping":
        if (id % 2 === 1) this.#answer(controlFrame(control.ping, [id]));
        return;
      case "reply":
        throw new Malformed("a reply came for a stream that was never opened");
      case "reset":
        return void this.#forget(id)?.destroy();
      case "data":
        await this.#substreams.get(id)?.deliver(frame.data);
        break;
      case "headers":
        // Nothing uses them, but later blocks may refer to this one.
        await reader.read(frame.block);
        break;
      case "open": {
        if (id % 2 === 0 || id <= this.#lastId) throw new Malformed(`stream ${id} is out of order`);
        this.#lastId = id;
        const headers = await reader.read(frame.block);
        if (!this.#isClosed) onOffer({ id, headers, accept: () => this.#accept(id) });
        if (!this.#substreams.has(id)) this.#answer(controlFrame(control.reset, [id, resetCode.refused]));
      }
    }
    if (frame.isLast) this.#substreams.get(id)?.endInput();
  }

  #accept(id: number): Substream {
    this.#answer(controlFrame(control.reply, [id], this.#hasReplied ? laterEmptyBlock : firstEmptyBlock));
    this.#hasReplied = true;
    const substream = new Substream({
      send: (data, sent) => this.#wire.send(dataFrame(id, data), sent),
      finish: () => this.#answer(dataFrame(id, undefined, true)),
    });
    this.#substreams.set(id, substream);
    return substream.once("close", () => {
      if (this.#forget(id) && !substream.writableFinished)
        this.#answer(controlFrame(control.reset, [id, resetCode.cancelled]));
    });
  }

  #forget(id: number): Substream | undefined {
    const substream = this.#substreams.get(id);
    this.#substreams.delete(id);
    return substream;
  }

  /** Sends a frame without pausing the input. Otherwise a slow reader could not send its Ctrl-C. */
  #answer(frame: Buffer): void {
    if (this.#isClosed) return;
    this.#unreadAnswers++;
    this.#wire.send(frame, () => this.#unreadAnswers--);
  }
}
