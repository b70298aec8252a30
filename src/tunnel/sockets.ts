import { createSocket, type Socket as UdpSocket } from "node:dgram";
import { once } from "node:events";
import { readSync } from "node:fs";
import { connect, isIPv6, type Socket } from "node:net";
import type { Address, Protocol } from "../api/relay.ts";
import { DatagramFlow } from "./datagrams.ts";
import { wasClosedEarly, type End } from "./traffic.ts";

/** Keep-alive probes end a connection whose pod has vanished without a word. */
export const tcpOptions = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

/** A call tries this many endpoints at most. */
export const mostTries = 3;
/** How long an endpoint has to accept: the last one to try, and any other. */
const acceptWithinMs = { last: 15_000, other: 2000 };

/** A UDP socket drops further datagrams while this many wait for the kernel. */
const mostUnsentDatagrams = 256;

export function socketEnd(socket: Socket): End {
  socket.on("error", () => {});
  const reset = (): void => {
    if (socket.destroyed) return;
    // The kernel refuses a reset while a shutdown is under way, and Node.js then leaves the socket open.
    const isShuttingDown = socket.writableEnded && socket.writableLength === 0 && !socket.writableFinished;
    if (isShuttingDown) socket.once("finish", reset);
    else socket.resetAndDestroy();
  };
  return { stream: socket, reset, wasCut: () => wasClosedEarly(socket) || hasUnreadError(socket) };
}

/** libuv reports a clean end if a reset arrives together with the last bytes. One more read tells the two apart. */
function hasUnreadError(socket: Socket): boolean {
  const descriptor = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  try {
    return descriptor >= 0 && readSync(descriptor, Buffer.alloc(1)) > 0;
  } catch {
    return true;
  }
}

/** Sends a datagram or drops it. Node.js throws if the socket has closed or the port is 0, and queues without limit. */
export function sendDatagram(socket: UdpSocket, datagram: Buffer, to?: Address): void {
  try {
    if (socket.getSendQueueCount() >= mostUnsentDatagrams) return;
    if (to) socket.send(datagram, to.port, to.address, () => {});
    else socket.send(datagram, () => {});
  } catch {
    // UDP promises no delivery.
  }
}

export function udpSocketFor(address: string): UdpSocket {
  return createSocket(isIPv6(address) ? "udp6" : "udp4");
}

export async function openTcp({ address, port }: Address, withinMs: number): Promise<Socket> {
  const socket = connect({ host: address, port, ...tcpOptions });
  const timer = setTimeout(() => socket.destroy(new Error(`no answer within ${withinMs / 1000} s`)), withinMs);
  await once(socket, "connect").finally(() => clearTimeout(timer));
  return socket;
}

async function openUdp({ address, port }: Address): Promise<End> {
  const socket = udpSocketFor(address);
  socket.connect(port, address);
  const flow = new DatagramFlow((datagram) => sendDatagram(socket, datagram));
  socket.on("message", (datagram) => flow.receive(datagram)).on("error", (error) => flow.destroy(error));
  flow.once("close", () => socket.close());
  await once(socket, "connect");
  return flow;
}

/** Undefined if the endpoint refuses or does not answer. */
export function dial(protocol: Protocol, to: Address, isLast: boolean): Promise<End | undefined> {
  const opening =
    protocol === "UDP" ? openUdp(to) : openTcp(to, acceptWithinMs[isLast ? "last" : "other"]).then(socketEnd);
  return opening.catch(() => undefined);
}

/** Opens the first of these endpoints that accepts. */
export async function dialAny(protocol: Protocol, addresses: readonly Address[]): Promise<End | undefined> {
  for (const [index, address] of addresses.entries()) {
    const end = await dial(protocol, address, index === addresses.length - 1);
    if (end) return end;
  }
  return undefined;
}
