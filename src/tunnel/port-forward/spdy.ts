import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { control, controlFrame, dataHead, FrameParser, type Frame } from "../../http/streams/spdy-frames.ts";
import { headerBlock } from "../../http/streams/spdy-headers.ts";
import { openStream, type Upgraded } from "../../kube/stream.ts";
import { upgradeWithinMs, type ForwardRequest } from "./request.ts";
import { bufferedBytes, ForwardedStream } from "./stream.ts";

// Over SPDY, a port-forward is a pair of streams: one for errors and one for data.

const streamIds = { error: 1, data: 3 };
const mostFrameBytes = 2 ** 20;
/** An opening frame's priority and slot, which Kubernetes does not use. */
const noPriority = Buffer.alloc(2);

export async function overSpdy({ socket, host, path, headers, port }: ForwardRequest): Promise<Duplex> {
  const asked = { ...headers, host, "x-stream-protocol-version": "portforward.k8s.io" };
  const options = { method: "POST", path, headers: asked, upgrade: "SPDY/3.1" };
  const upgraded = await openStream(Promise.resolve(socket), options, AbortSignal.timeout(upgradeWithinMs));
  // The server handles a stream's frames in order, so data may follow before it has replied.
  for (const [streamtype, id] of Object.entries(streamIds)) {
    const block = headerBlock({ streamtype, port: `${port}`, requestid: "0" }, id === streamIds.error);
    socket.write(controlFrame(control.open, [id, 0], Buffer.concat([noPriority, block])));
  }
  return streamOf((upgraded as Upgraded).socket.setNoDelay());
}

function streamOf(socket: Socket): Duplex {
  const stream = new ForwardedStream({
    send: (chunks, done) => socket.write(Buffer.concat(chunks.flatMap(framesOf)), done),
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    end: () => socket.end(),
    destroy: () => socket.destroy(),
  });
  const take = (frame: Frame): void => {
    if (frame.type === "reset" || frame.type === "goAway") socket.destroy();
    if (frame.type === "ping" && socket.writableLength < bufferedBytes)
      socket.write(controlFrame(control.ping, [frame.id]));
    if (frame.type !== "data") return;
    stream.receive(frame.id === streamIds.data ? "data" : "error", frame.data);
    // The server ends the error stream after the last data, and keeps the connection for further pairs.
    if (frame.isLast && frame.id === streamIds.error) socket.destroy();
  };
  const parser = new FrameParser();
  socket.on("data", (chunk: Buffer) => {
    try {
      for (const frame of parser.take(chunk)) take(frame);
    } catch (error) {
      stream.destroy(error as Error);
    }
  });
  socket.on("error", (error) => stream.destroy(error)).once("close", () => stream.push(null));
  return stream;
}

function framesOf(chunk: Buffer): Buffer[] {
  const [piece, rest] = [chunk.subarray(0, mostFrameBytes), chunk.subarray(mostFrameBytes)];
  return [dataHead(streamIds.data, piece.length), piece, ...(rest.length > 0 ? framesOf(rest) : [])];
}
