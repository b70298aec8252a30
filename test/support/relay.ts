// A real relay and a real hub in one thread, with sockets around them. Whatever is started here ends with the test.
import { createSocket, type RemoteInfo, type Socket as UdpSocket } from "node:dgram";
import { once } from "node:events";
import { readSync } from "node:fs";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import type { Address, LinkKey, Port, Protocol, RelayTable, Route } from "../../src/api/relay.ts";
import { Relay } from "../../src/relay/relay.ts";
import { startHub, type HubOwner } from "../../src/tunnel/hub.ts";
import type { LineState } from "../../src/tunnel/line.ts";
import type { RelayPod } from "../../src/tunnel/link.ts";
import { afterTest } from "./after-test.ts";
import { eventually, eventuallyFinds } from "./eventually.ts";
import { portForwardServer, spdyTo } from "./port-forward.ts";

/** The address of test servers, and of a caller that names no other. */
export const local = "127.0.0.1";
/** Where the code under test listens. */
export const host = "127.0.0.9";

export function aKey(id: string): LinkKey {
  return { id, secret: id.padEnd(32, "-"), createdAt: "2026-01-01T00:00:00Z" };
}

export function testSignal(): AbortSignal {
  const life = new AbortController();
  afterTest(() => life.abort());
  return life.signal;
}

/** One end of a TCP connection, with all that it has received and how that ended. */
export class Peer {
  readonly socket: Socket;
  readonly ending: Promise<"end" | "reset">;
  readonly #chunks: Buffer[] = [];
  size = 0;

  constructor(socket: Socket) {
    this.socket = socket;
    socket.on("data", (chunk: Buffer) => {
      this.#chunks.push(chunk);
      this.size += chunk.length;
    });
    this.ending = new Promise((resolve) => {
      socket.on("error", () => resolve("reset"));
      socket.once("end", () => {
        // libuv reports a reset that comes with the last bytes as an end, so the kernel is asked.
        try {
          readSync((socket as unknown as { _handle: { fd: number } })._handle.fd, Buffer.alloc(1));
          resolve("end");
        } catch {
          resolve("reset");
        }
      });
    });
  }

  get bytes(): Buffer {
    return Buffer.concat(this.#chunks);
  }

  get text(): string {
    return this.bytes.toString();
  }

  async receives(size: number): Promise<void> {
    while (this.size < size) await once(this.socket, "data");
  }

  /** Sends the text to an echo server, and waits for as many bytes. */
  async echoes(text: string): Promise<string> {
    const start = this.size;
    this.socket.write(text);
    await this.receives(start + text.length);
    return this.text.slice(start);
  }
}

export function call({ address, port }: Address, from = local): Peer {
  const socket = connect({ host: address, port, localAddress: from, allowHalfOpen: true, noDelay: true });
  afterTest(() => void socket.destroy());
  return new Peer(socket);
}

/** What a server says before it ends, or "reset". */
export async function hear(at: Address, from = local): Promise<string> {
  const peer = call(at, from);
  const ending = await peer.ending;
  peer.socket.end();
  return ending === "end" ? peer.text : ending;
}

export async function tcpServer(onSocket: (socket: Socket) => unknown): Promise<Address> {
  const sockets = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    sockets.add(socket.on("error", () => {}).once("close", () => sockets.delete(socket)));
    onSocket(socket);
  });
  afterTest(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen({ host: local, port: 0, backlog: 4096 }), "listening");
  return { address: local, port: (server.address() as AddressInfo).port };
}

export const echoServer = (): Promise<Address> => tcpServer((socket) => socket.pipe(socket));
export const sayingServer = (text: string): Promise<Address> => tcpServer((socket) => socket.resume().end(text));

/** A server whose connections the test takes one by one. */
export async function peerServer(): Promise<{ at: Address; next(): Promise<Peer> }> {
  const peers: Peer[] = [];
  const at = await tcpServer((socket) => peers.push(new Peer(socket)));
  return { at, next: () => eventuallyFinds(() => peers.shift()) };
}

async function boundUdp(address: string, port: number): Promise<UdpSocket> {
  const socket = createSocket("udp4");
  afterTest(() => void socket.close());
  await once(socket.bind(port, address), "listening");
  return socket;
}

export interface UdpPeer {
  readonly at: Address;
  readonly received: Buffer[];
  send(datagram: Buffer | string, to: Address): void;
  /** Sends a datagram, and gives the next one that arrives. */
  ask(datagram: Buffer | string, to: Address): Promise<Buffer>;
}

export async function udpPeer(
  reply?: (datagram: Buffer, from: RemoteInfo) => Buffer | string | undefined,
  { address = local, port = 0 }: Partial<Address> = {},
): Promise<UdpPeer> {
  const socket = await boundUdp(address, port);
  const received: Buffer[] = [];
  const send: UdpPeer["send"] = (datagram, to) => socket.send(datagram, to.port, to.address);
  socket.on("message", (datagram, from) => {
    received.push(datagram);
    const answer = reply?.(datagram, from);
    if (answer !== undefined) send(answer, from);
  });
  const ask: UdpPeer["ask"] = async (datagram, to) => {
    send(datagram, to);
    return (await once(socket, "message"))[0];
  };
  return { at: { address, port: socket.address().port }, received, send, ask };
}

/** A port of `host` that is free for TCP and UDP. It is held on another address, so the kernel gives it to nobody else. */
export async function freePort(): Promise<Address> {
  for (;;) {
    const { port } = await tcpServer((socket) => socket.destroy());
    if (await boundUdp(local, port).catch(() => undefined)) return { address: host, port };
  }
}

/** A TCP proxy that can fail as a network does. */
export async function aWire(to: Address) {
  const pairs = new Set<readonly [Socket, Socket]>();
  const wire = {
    /** What becomes of new connections. */
    mode: "open" as "open" | "refusing" | "frozen",
    pairs,
    cut(how: "destroy" | "resetAndDestroy" = "resetAndDestroy"): void {
      for (const pair of pairs) for (const socket of pair) socket[how]();
    },
    freeze(): void {
      wire.mode = "frozen";
      for (const pair of pairs) for (const socket of pair) socket.unpipe().pause();
    },
    thaw(): void {
      for (const [near, far] of pairs) near.unpipe().pipe(far.unpipe()).pipe(near);
    },
  };
  const at = await tcpServer((near) => {
    if (wire.mode === "refusing") return near.resetAndDestroy();
    if (wire.mode === "frozen") return undefined;
    const far = connect({ host: to.address, port: to.port, allowHalfOpen: true, noDelay: true }).on("error", () => {});
    const pair = [near, far] as const;
    pairs.add(pair);
    near.once("close", () => pairs.delete(pair) && far.destroy());
    far.on("error", () => near.destroy());
    return near.pipe(far).pipe(near);
  });
  return Object.assign(wire, { at });
}

export async function aRelay(upstreams: readonly Address[] = []) {
  const [link, dns] = [await freePort(), await freePort()];
  const said: string[] = [];
  const options = { podName: "relay-0", host, link: { host, port: link.port }, dns: { port: dns.port, upstreams } };
  const relay = new Relay({ ...options, say: (line) => said.push(line) }, testSignal());
  relay.setKeys([aKey("first")]);
  await relay.listen();
  return { relay, link, dns, said };
}

export async function aRoute(protocol: Protocol, rest: Partial<Route> = {}): Promise<Route & Address> {
  const at = await freePort();
  return { ...at, protocol, key: `${at.port}`, targets: [{ id: "home" }], ...rest };
}

export const twin = { address: local, agent: "agent", group: 0 };

export type Way = "to the consumer" | "to the provider";
export const ways: Way[] = ["to the consumer", "to the provider"];

/** A relay and a hub with a link that is up. Each path has a wire of its own. */
export async function aTunnel({ direct = true, portForward = false } = {}) {
  const started = await aRelay();
  const { relay } = started;
  const wires = { direct: await aWire(started.link), portForward: await aWire(started.link) };
  wires.portForward.mode = portForward ? "open" : "refusing";
  const credential = await portForwardServer({ spdy: spdyTo(wires.portForward.at) });
  const destinations = new Map<number, readonly Address[]>();
  const states: LineState[] = [];
  const owner: HubOwner = {
    route: async (from, { port }) => ({ via: from ? undefined : "relay", to: destinations.get(port) ?? [] }),
    credential: async () => credential,
    credentialRefused: () => {},
    linkChanged: (_relay, state) => states.push(state),
  };
  const hub = startHub(owner, { agent: twin.agent, host }, testSignal());
  const pod: RelayPod = {
    cluster: "provider",
    namespace: "twins",
    name: "relay-0",
    keys: [aKey("first")],
    direct: direct ? wires.direct.at : undefined,
  };
  const [routes, ports]: [Route[], Port[]] = [[], []];
  const table = (): RelayTable => ({ routes, callers: [twin] });
  hub.setRelay("relay", pod);
  hub.setTable("relay", JSON.stringify(table()));
  const isUp = (path: LineState["path"]) => eventually(() => states.at(-1)?.path === path && relay.hasAgent);
  await isUp(direct ? "direct" : "portForward");
  return {
    ...started,
    ...{ hub, owner, pod, wires, states, isUp },
    /** Opens a port on one side that leads to these endpoints on the other. */
    open: async (way: Way, protocol: Protocol, ...to: Address[]): Promise<Address> => {
      const route = await aRoute(protocol);
      destinations.set(route.port, to);
      if (way === "to the provider") {
        await hub.listen([...ports, route]);
        ports.push(route);
      } else {
        routes.push(route);
        hub.setTable("relay", JSON.stringify(table()));
        await relay.setTable(table());
      }
      return route;
    },
    carries: (count: number) => eventually(() => hub.counts().open === count && relay.traffic.counts.open === count),
  };
}
