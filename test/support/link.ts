import { connect, createServer, type Socket } from "node:net";
import { listenOnLoopback } from "../bed/ports.ts";
import type { Cluster } from "./cluster.ts";

/** A TCP proxy in front of an API server, so that one test can lose the cluster while the others keep it. */
export class Link {
  /** The address to put in a kubeconfig. */
  server = "";
  #state: "up" | "cut" | "frozen" = "up";
  #sockets = new Set<Socket>();
  #listener = createServer({ noDelay: true });

  static async to(cluster: Cluster) {
    const link = new Link();
    const target = new URL(cluster.bed.adminAccess(cluster.name).server);
    link.#listener.on("connection", (client) => link.#accept(client, target));
    link.server = `https://127.0.0.1:${await listenOnLoopback(link.#listener)}`;
    return link;
  }

  /** Resets every connection, open or new, as a server that is down does. */
  cut() {
    this.#state = "cut";
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Passes no more bytes and closes nothing, as a dead network does. These connections stay silent for good. */
  freeze() {
    this.#state = "frozen";
    for (const socket of this.#sockets) socket.unpipe().removeAllListeners("close").pause();
  }

  /** New connections work again. */
  restore() {
    this.#state = "up";
  }

  close() {
    this.cut();
    this.#listener.close();
  }

  #accept(client: Socket, target: URL) {
    this.#sockets.add(client.on("error", () => {}));
    if (this.#state === "cut") client.resetAndDestroy();
    if (this.#state !== "up") return;
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    this.#sockets.add(upstream.on("error", () => {}));
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.pipe(to);
      from.on("close", () => {
        this.#sockets.delete(from);
        to.destroySoon();
      });
    }
  }
}
