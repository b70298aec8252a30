import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer, isIPv6, type Socket } from "node:net";
import type { Address, Protocol } from "../api/relay.ts";
import { splitMessages, withLength } from "../util/length-prefix.ts";
import { onAbort } from "../util/signals.ts";

export type Respond = (message: Buffer, caller: string, protocol: Protocol) => Promise<Buffer | undefined>;

const idleMs = 10_000;
const mostConnections = 1024;

/** Serves DNS over UDP and TCP on one port. */
export async function serveDns({ address, port }: Address, respond: Respond, signal: AbortSignal): Promise<void> {
  const udp = createSocket(isIPv6(address) ? "udp6" : "udp4", (message, from) => {
    if (from.port === 0) return;
    void respond(message, from.address, "UDP").then(
      (reply) => reply && !signal.aborted && udp.send(reply, from.port, from.address, () => {}),
    );
  });
  const tcp = createServer({ allowHalfOpen: true }, (socket) => {
    answerInOrder(socket, respond).catch(() => socket.destroy());
  });
  tcp.maxConnections = mostConnections;
  onAbort(signal, () => [udp, tcp].forEach((each) => each.close()));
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
      const reply = await respond(message, caller, "TCP");
      if (reply) await new Promise((resolve) => socket.write(withLength(reply), resolve));
    }
  }
  socket.end();
}
