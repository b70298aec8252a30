import { once } from "node:events";
import { createServer } from "node:net";
import { portKey, type Port } from "../api/relay.ts";
import { DatagramFlow } from "./datagrams.ts";
import { sendDatagram, socketEnd, tcpOptions, udpSocketFor } from "./sockets.ts";
import type { End } from "./traffic.ts";

/** One port holds this many UDP flows, and for a new one drops the one whose caller has been silent longest. */
export const mostFlowsPerPort = 2048;

export interface ListenFailure extends Port {
  readonly code: string | undefined;
  readonly message: string;
}

interface Listener {
  readonly listening: Promise<unknown>;
  close(): void;
}

export type OnCall = (port: Port, callerAddress: string, caller: End) => void;

/** A changing set of TCP and UDP ports on one address. Closing a TCP port leaves its connections open. */
export class Listeners {
  readonly #host: string;
  readonly #onCall: OnCall;
  readonly #open = new Map<string, Listener>();

  constructor(host: string, onCall: OnCall) {
    this.#host = host;
    this.#onCall = onCall;
  }

  /** Listens on these ports and no others. A port that fails is returned, and tried again by the next call. */
  async set(ports: readonly Port[]): Promise<ListenFailure[]> {
    const wanted = new Set(ports.map(portKey));
    for (const key of this.#open.keys()) if (!wanted.has(key)) this.#close(key);
    const failures: ListenFailure[] = [];
    const listen = async ({ port, protocol }: Port): Promise<void> => {
      const key = portKey({ port, protocol });
      const listener = this.#open.get(key) ?? (protocol === "TCP" ? this.#listenTcp(port) : this.#listenUdp(port));
      this.#open.set(key, listener);
      await listener.listening.catch(({ code, message }: NodeJS.ErrnoException) => {
        if (this.#open.get(key) === listener) this.#close(key);
        failures.push({ port, protocol, code, message });
      });
    };
    await Promise.all(ports.map(listen));
    return failures;
  }

  #close(key: string): void {
    this.#open.get(key)?.close();
    this.#open.delete(key);
  }

  #listenTcp(port: number): Listener {
    const server = createServer({ ...tcpOptions, pauseOnConnect: true }, (socket) =>
      this.#onCall({ port, protocol: "TCP" }, socket.remoteAddress ?? "", socketEnd(socket)),
    );
    server.on("error", () => {}).listen({ host: this.#host, port, backlog: 4096 });
    return listenerOf(once(server, "listening"), () => server.close());
  }

  #listenUdp(port: number): Listener {
    const socket = udpSocketFor(this.#host).on("error", () => {});
    const flows = new Map<string, DatagramFlow>();
    socket.on("message", (datagram, from) => {
      const key = `${from.address} ${from.port}`;
      const known = flows.get(key);
      // The map's order is that of last use.
      flows.delete(key);
      if (known && !known.isOver) {
        flows.set(key, known);
        return known.receive(datagram);
      }
      if (flows.size >= mostFlowsPerPort) {
        const [oldestKey = ""] = flows.keys();
        flows.get(oldestKey)?.reset();
        flows.delete(oldestKey);
      }
      const flow = new DatagramFlow((reply) => sendDatagram(socket, reply, from));
      flow.once("close", () => flows.get(key) === flow && flows.delete(key));
      flows.set(key, flow);
      flow.receive(datagram);
      this.#onCall({ port, protocol: "UDP" }, from.address, flow);
    });
    const listening = once(socket, "listening");
    socket.bind(port, this.#host);
    return listenerOf(listening, () => {
      for (const flow of flows.values()) flow.reset();
      socket.close();
    });
  }
}

/** A port that is still opening closes afterwards. An open one closes at once, so that it can be opened again. */
function listenerOf(opening: Promise<unknown>, close: () => void): Listener {
  let isSettled = false;
  const listening = opening.finally(() => (isSettled = true));
  return { listening, close: () => (isSettled ? close() : void listening.then(close, close)) };
}
