import type { Duplex } from "node:stream";
import { finished } from "node:stream/promises";
import { Rejection } from "../../http/call.ts";
import type { Offer } from "../../http/streams/spdy.ts";
import type { Substream } from "../../http/streams/substream.ts";
import { messageOf } from "../../util/errors.ts";
import { childOf, onAbort } from "../../util/signals.ts";
import { openInTime, openWithinMs } from "../opening.ts";
import type { NumberedConnection } from "./numbered.ts";

export type Dial = (port: number, signal: AbortSignal) => Promise<Duplex>;

interface Pair {
  readonly data: Substream;
  readonly error: Substream;
}

export const mostConnections = 512;
const mostPorts = 32;

function portOf(text = ""): number | undefined {
  return /^\d{1,5}$/.test(text) && Number(text) > 0 && Number(text) <= 0xffff ? Number(text) : undefined;
}

export function parsePorts(list: string): number[] {
  const texts = list.split(",");
  const ports = texts.flatMap((text) => portOf(text) ?? []);
  if (ports.length === texts.length && ports.length <= mostPorts) return ports;
  throw new Rejection(400, `the query parameter "port" must name 1 to ${mostPorts} ports, each from 1 to 65535`);
}

/** The older form: one connection to each port of the URL. Resolves when all have ended. */
export async function forwardNumbered(
  connection: NumberedConnection,
  ports: readonly number[],
  dial: Dial,
  signal: AbortSignal,
): Promise<void> {
  const forwards = ports.map((port, index) => {
    const [data, error] = [connection.substream(2 * index), connection.substream(2 * index + 1)];
    for (const substream of [data, error]) substream.write(Buffer.of(port & 0xff, port >> 8));
    return forward({ data, error: error.resume() }, port, dial, signal);
  });
  await Promise.all(forwards);
}

/** Over SPDY the caller opens two substreams for each connection, with the same request ID. */
export function forwardOffered(dial: Dial, signal: AbortSignal): (offer: Offer) => void {
  const halves = new Map<
    string,
    { readonly type: string; readonly substream: Substream; readonly timer: NodeJS.Timeout }
  >();
  let whole = 0;
  return (offer) => {
    const { id, headers } = offer;
    const [type, port] = [headers.get("streamtype"), portOf(headers.get("port"))];
    if (port === undefined || (type !== "data" && type !== "error")) return;
    // A client that sends no ID opens the data substream right after the error substream.
    const request = headers.get("requestid") || `${type === "error" ? id : id - 2}`;
    const half = halves.get(request);
    if (half ? half.type === type : halves.size + whole >= mostConnections) return;
    const substream = offer.accept();
    if (type === "error") substream.resume();
    if (!half) {
      const timer = setTimeout(() => substream.destroy(), openWithinMs).unref();
      halves.set(request, { type, substream, timer });
      substream.once("close", () => {
        clearTimeout(timer);
        if (halves.get(request)?.substream === substream) halves.delete(request);
      });
      return;
    }
    clearTimeout(half.timer);
    halves.delete(request);
    whole++;
    const pair =
      type === "data" ? { data: substream, error: half.substream } : { data: half.substream, error: substream };
    void forward(pair, port, dial, signal).finally(() => whole--);
  };
}

/** The caller may half-close. The end of the pod's output ends the connection, as kubectl then closes its own. */
async function forward({ data, error }: Pair, port: number, dial: Dial, signal: AbortSignal): Promise<void> {
  const life = childOf(signal);
  // A substream also closes by itself once both directions have ended.
  data.once("close", () => life.abort(new Error("the caller has gone")));
  let socket: Duplex | undefined;
  let failure = "";
  try {
    socket = await openInTime(life.signal, (opening) => dial(port, opening));
    socket.on("error", () => {});
    onAbort(life.signal, () => socket?.destroy());
    data.pipe(socket).pipe(data, { end: false });
    await finished(socket, { writable: false });
  } catch (cause) {
    // Any error ends kubectl, with all its connections, so one that its client has left already is spared that.
    const hasLeft = life.signal.aborted || (socket && data.isInputOver);
    if (!hasLeft) failure = `error forwarding port ${port}: ${messageOf(cause)}`;
  }
  data.unpipe().resume();
  life.abort();
  await Promise.all([error.conclude(failure), data.conclude()]);
  for (const substream of [data, error]) substream.destroy();
}
