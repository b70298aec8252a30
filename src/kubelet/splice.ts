import type { Socket } from "node:net";
import type { Upgraded } from "../kube/stream.ts";
import { negotiationHeaders } from "./options.ts";

/** How long one end may take to drain, and then to close, once the other has gone. */
const lingerMs = 30_000;

/** Relays the back end's 101 and joins the sockets. Resolves when either end has gone. */
export function splice(caller: Socket, head: Buffer, { socket: backEnd, headers }: Upgraded): Promise<void> {
  const relayed = { connection: "Upgrade", upgrade: headers.upgrade, ...negotiationHeaders(headers) };
  const lines = Object.entries(relayed).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => `${name}: ${value}\r\n`),
  );
  caller.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join("")}\r\n`);
  if (head.length > 0) backEnd.write(head);

  const ends = [caller, backEnd];
  return new Promise((resolve) => {
    const onGone = (): void => {
      for (const socket of ends) closeGently(socket.off("end", onGone).off("close", onGone).unpipe());
      resolve();
    };
    for (const socket of ends) socket.setTimeout(0).on("end", onGone).on("close", onGone);
    caller.pipe(backEnd, { end: false });
    backEnd.pipe(caller, { end: false });
    if (ends.some((socket) => socket.destroyed || socket.readableEnded)) onGone();
  });
}

/** Closing a socket with unread input resets it, and the peer then loses the output that it has yet to read. */
function closeGently(socket: Socket): void {
  if (socket.destroyed) return;
  socket.setTimeout(lingerMs, () => socket.destroy()).resume();
  socket.end(() => {
    const timer = setTimeout(() => socket.destroy(), lingerMs).unref();
    socket.once("close", () => clearTimeout(timer));
  });
}
