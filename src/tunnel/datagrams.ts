import { Duplex } from "node:stream";
import { splitMessages, withLength } from "../util/length-prefix.ts";
import { wasClosedEarly, type End } from "./traffic.ts";

const idleMs = 60_000;
/** Further datagrams are dropped while this much waits, as a full socket buffer drops them. */
const mostWaitingBytes = 256 * 1024;

/** The datagrams between two UDP ports as a stream of bytes, in which each has its length before it. */
export class DatagramFlow extends Duplex implements End {
  readonly stream = this;
  readonly #send: (datagram: Buffer) => void;
  readonly #idle = setTimeout(() => this.finish(), idleMs);
  readonly #split = splitMessages();
  #isOver = false;

  constructor(send: (datagram: Buffer) => void) {
    super();
    this.#send = send;
    this.on("error", () => {});
  }

  /** Whether it takes no more datagrams, so that the next one needs a new flow. */
  get isOver(): boolean {
    return this.#isOver;
  }

  receive(datagram: Buffer): void {
    if (this.#isOver || this.readableLength > mostWaitingBytes) return;
    this.#idle.refresh();
    this.push(withLength(datagram));
  }

  /** Ends the flow in good order. The flow at the other end does the same when it hears of that. */
  finish(): void {
    if (!this.#isOver) this.push(null);
    this.#isOver = true;
  }

  reset(): void {
    this.destroy();
  }

  wasCut(): boolean {
    return wasClosedEarly(this);
  }

  override _read(): void {}

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    for (const datagram of this.#split(chunk)) this.#send(datagram);
    this.#idle.refresh();
    done();
  }

  override _final(done: () => void): void {
    this.finish();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#isOver = true;
    clearTimeout(this.#idle);
    done(error);
  }
}
