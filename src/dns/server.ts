import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer, isIPv6, type Socket } from "node:net";
import type { Address, Protocol } from "../api/relay.ts";
import { splitMessages, withLength } from "../util/length-prefix.ts";
import { onAbort } from "../util/signals.ts";
import { mostQueryBytes } from "./resolver.ts";

export type Respond = (message: Buffer, caller: string, protocol: Protocol) => Promise<Buffer | undefined>;

const idleMs = 10_000;
/** Over TCP. One caller cannot take them all. */
export const mostConnections = { all: 1024, each: 128 };

/** Serves DNS over UDP and TCP on one port. */
export async function serveDns({ address, port }: Address, respond: Respond, signal: AbortSignal): Promise<void> {
  const udp = createSocket(isIPv6(address) ? "udp6" : "udp4", (message, from) => {
    if (from.port === 0) return;
    // A stranger's query may wait, so no more of it is kept than shows that it is too long.
    const query = message.length > mostQueryBytes ? Buffer.from(message.subarray(0, mostQueryBytes + 1)) : message;
    respond(query, from.address, "UDP")
      .then((reply) => reply && udp.send(reply, from.port, from.address, () => {}))
      .catch(() => {});
  });
  const connections = new Map<Socket, string | undefined>();
  const tcp = createServer({ allowHalfOpen: true }, (socket) => {
    const caller = socket.remoteAddress;
    if ([...connections.values()].filter((each) => each === caller).length >= mostConnections.each)
      return void socket.destroy();
    connections.set(socket, caller);
    socket.once("close", () => connections.delete(socket));
    answerInOrder(socket, respond).catch(() => socket.destroy());
  });
  tcp.maxConnections = mostConnections.all;
  onAbort(signal, () => {
    for (const each of [udp, tcp]) each.close();
    for (const socket of connections.keys()) socket.destroy();
  });
  const listening = [udp, tcp].map((each) => once(each, "listening"));
  udp.on("error", () => {}).bind(port, address);
  tcp.on("error", () => {}).listen(port, address);
  await Promise.all(listening);
}

async function answerInOrder(socket: Socket, respond: Respond): Promise<void> {
  const [split, caller] = [splitMessages(), socket.remoteAddress ?? ""];
  socket.on("error", () => {}).setTimeout(idleMs, () => socket.destroy());
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    for (const message of split(chunk as Buffer)) {
      if (socket.destroyed) return;
      const reply = await respond(message, caller, "TCP");
      if (reply) await new Promise((resolve) => socket.write(withLength(reply), resolve));
    }
  }
  socket.end();
}
