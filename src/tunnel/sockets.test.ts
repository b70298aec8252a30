import { once } from "node:events";
import type { Socket } from "node:net";
import { expect, it } from "vitest";
import { eventuallyFinds } from "../../test/support/eventually.ts";
import { call, tcpServer } from "../../test/support/relay.ts";
import { socketEnd } from "./sockets.ts";

async function connected() {
  let accepted: Socket | undefined;
  const peer = call(await tcpServer((socket) => (accepted = socket)));
  return { peer, socket: await eventuallyFinds(() => accepted) };
}

it("resets a socket that has been ended but still has bytes to send", async () => {
  const { peer, socket } = await connected();
  socket.end(Buffer.alloc(32 * 2 ** 20));
  socketEnd(socket).reset();
  expect(await peer.ending).toBe("reset");
});

it("closes a socket that is reset during its shutdown", async () => {
  const { socket } = await connected();
  socket.end();
  await new Promise((resolve) => process.nextTick(resolve));
  socketEnd(socket).reset();
  expect(await once(socket, "close")).toEqual([false]);
});
