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

  return new Promise((resolve) => {
    for (const [from, to] of [
      [caller, backEnd],
      [backEnd, caller],
    ] as const) {
      let gone = false;
      const onGone = (): void => {
        if (gone) return;
        gone = true;
        from.unpipe(to);
        to.unpipe(from);
        from.destroy();
        closeGently(to);
        resolve();
      };
      from.setTimeout(0).once("end", onGone).once("close", onGone).pipe(to, { end: false });
      if (from.destroyed || from.readableEnded) onGone();
    }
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
