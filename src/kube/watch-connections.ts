import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { Client, type Dispatcher } from "undici";
import { openSocket, type Connector } from "./connector.ts";

/** An API server allows 100 streams on a connection unless told otherwise. */
const streamsPerConnection = 90;

export class DeadConnection extends Error {}

interface Connection {
  readonly client: Client;
  readonly socket: Socket;
  readonly capacity: number;
  /** One function for each watch that the connection carries, to end that watch. */
  readonly users: Set<(reason: Error) => void>;
}

export interface Slot {
  readonly dispatcher: Dispatcher;
  readonly multiplexed: boolean;
  release(): void;
}

/**
 * Packs watches onto few HTTP/2 connections, or gives each its own where the server speaks HTTP/1.1 only.
 * A connection is never opened again: when it breaks or stops answering pings, all of its watches end.
 */
export class WatchConnections {
  readonly #origin: URL;
  readonly #connect: Connector;
  readonly #deadAfterMs: number;
  readonly #onDead: () => void;
  readonly #connections = new Set<Connection>();
  #opening: Promise<void> | undefined;
  #singleUse = false;
  #closed: Error | undefined;

  /** `onDead` is called when a connection has stopped answering pings, before its watches end. */
  constructor(origin: URL, connect: Connector, deadAfterMs: number, onDead: () => void) {
    this.#origin = origin;
    this.#connect = connect;
    this.#deadAfterMs = deadAfterMs;
    this.#onDead = onDead;
  }

  async take(onLost: (reason: Error) => void): Promise<Slot> {
    for (;;) {
      if (this.#closed) throw this.#closed;
      const connection = [...this.#connections].find(({ users, capacity }) => users.size < capacity);
      if (connection) {
        connection.users.add(onLost);
        return {
          dispatcher: connection.client,
          multiplexed: connection.capacity > 1,
          release: () => {
            connection.users.delete(onLost);
            if (connection.users.size === 0) this.#drop(connection, new Error("the connection is no longer used"));
          },
        };
      }
      if (this.#singleUse) await this.#open();
      // Only a handshake tells how many watches a connection can carry, so a burst waits for one.
      else await (this.#opening ??= this.#open().finally(() => (this.#opening = undefined)));
    }
  }

  close(reason: Error): void {
    this.#closed = reason;
    for (const connection of this.#connections) this.#drop(connection, reason);
  }

  async #open(): Promise<void> {
    const socket = await openSocket(this.#connect, this.#origin);
    if (this.#closed) return void socket.destroy();

    const multiplexed = (socket as TLSSocket).alpnProtocol === "h2";
    const capacity = multiplexed ? streamsPerConnection : 1;
    this.#singleUse = !multiplexed;
    let unused = true;
    const client = new Client(this.#origin.origin, {
      allowH2: multiplexed,
      pipelining: capacity,
      pingInterval: Math.ceil(this.#deadAfterMs / 3),
      connect: (_options, callback) => {
        const usable = unused && !socket.destroyed;
        unused = false;
        queueMicrotask(() => (usable ? callback(null, socket) : callback(new Error("the connection closed"), null)));
      },
    });
    const connection: Connection = { client, socket, capacity, users: new Set() };
    this.#connections.add(connection);
    client.on("disconnect", (_origin, _targets, reason) => this.#drop(connection, reason));
    if (!multiplexed) return;

    const silence = new DeadConnection(`the connection answered no ping for ${this.#deadAfterMs / 1000} s`);
    const watchdog = setTimeout(() => {
      if (this.#connections.has(connection)) this.#onDead();
      this.#drop(connection, silence);
    }, this.#deadAfterMs).unref();
    (client as NodeJS.EventEmitter).on("ping", () => watchdog.refresh());
    socket.on("close", () => clearTimeout(watchdog));
  }

  #drop(connection: Connection, reason: Error): void {
    if (!this.#connections.delete(connection)) return;
    for (const end of connection.users) end(reason);
    void connection.client.destroy(reason);
    // undici learns of the socket only with the first request, which may never have been sent.
    connection.socket.destroy();
  }
}
