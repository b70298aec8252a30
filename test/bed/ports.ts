import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer, type AddressInfo, type Server } from "node:net";

const handedOut = new Set<number>();
/** Test files run in processes that do not know what the others have handed out, so each has a range of its own. */
const rangeSize = 2000;
const lowest = 12_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 9) * rangeSize;

/** A port for a child to listen on. It lies below the ephemeral range, so no outgoing connection takes it first. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(lowest, lowest + rangeSize);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const server = createServer();
    try {
      await listenOnLoopback(server, port);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") continue;
      throw error;
    }
    await once(server.close(), "close");
    return port;
  }
}

export async function listenOnLoopback(server: Server, port = 0): Promise<number> {
  await once(server.listen(port, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}
