import { createSocket } from "node:dgram";
import { connect, isIPv6 } from "node:net";
import type { Address, Protocol } from "../api/relay.ts";
import { splitMessages, withLength } from "../util/length-prefix.ts";
import type { Asker } from "./resolver.ts";

const answerWithinMs = 2000;
export const mostForwards = 512;

/** Passes queries on to the first of these servers that answers, each from a new port. */
export function forwarder(servers: readonly Address[]): Asker["forward"] {
  let open = 0;
  return async (query, protocol) => {
    if (open >= mostForwards) return undefined;
    open++;
    try {
      for (const server of servers) {
        const reply = await ask(server, query, protocol);
        if (reply) return reply;
      }
      return undefined;
    } finally {
      open--;
    }
  };
}

function ask({ address, port }: Address, query: Buffer, protocol: Protocol): Promise<Buffer | undefined> {
  let close: () => void;
  let timer: NodeJS.Timeout;
  return new Promise<Buffer | undefined>((resolve) => {
    const giveUp = (): void => resolve(undefined);
    const take = (reply: Buffer): void => {
      if (reply.length >= 4 && reply.readUInt16BE(0) === query.readUInt16BE(0)) resolve(reply);
    };
    timer = setTimeout(giveUp, answerWithinMs);
    if (protocol === "UDP") {
      const socket = createSocket(isIPv6(address) ? "udp6" : "udp4", take).on("error", giveUp);
      socket.once("connect", () => socket.send(query)).connect(port, address);
      close = () => socket.close();
    } else {
      const split = splitMessages();
      const socket = connect(port, address).on("error", giveUp).on("close", giveUp);
      socket.on("data", (chunk) => split(chunk).forEach(take)).write(withLength(query));
      close = () => socket.destroy();
    }
  }).finally(() => {
    clearTimeout(timer);
    close();
  });
}
