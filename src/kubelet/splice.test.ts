import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { listen, until } from "../../test/support/loopback-api.ts";
import { splice } from "./splice.ts";

async function aConnection(): Promise<Socket[]> {
  const server = createServer();
  const far = connect((await listen(server)).port, "127.0.0.1").on("error", () => {});
  const [[near]] = await Promise.all([once(server, "connection"), once(far, "connect")]);
  return [near, far];
}

async function aSplice(head = "") {
  const [[toCaller, caller], [toBackEnd, backEnd]] = await Promise.all([aConnection(), aConnection()]);
  const headers = { upgrade: "SPDY/3.1", "x-stream-protocol-version": ["v4", "v3"], "audit-id": "private" };
  const done = splice(toCaller, Buffer.from(head), { socket: toBackEnd, headers });
  const released = async () => {
    await done;
    await until(() => expect(toCaller.destroyed && toBackEnd.destroyed).toBe(true));
  };
  return { caller, backEnd, toCaller, toBackEnd, released };
}

test("a splice relays the negotiation and no other header, and the bytes that came early", async () => {
  const { caller, backEnd, released } = await aSplice("early");
  expect(String(await once(backEnd, "data"))).toBe("early");
  backEnd.end("last");
  expect((await text(caller)).split("\r\n")).toEqual([
    "HTTP/1.1 101 Switching Protocols",
    "connection: Upgrade",
    "upgrade: SPDY/3.1",
    "x-stream-protocol-version: v4",
    "x-stream-protocol-version: v3",
    "",
    "last",
  ]);
  await released();
});

test.for(["caller", "backEnd"])("a splice releases both sockets when the %s resets", async (side) => {
  const ends = await aSplice();
  for (const socket of [ends.caller, ends.backEnd]) socket.resume();
  ends[side].resetAndDestroy();
  await expect(ends.released()).resolves.toBeUndefined();
});

test("a splice holds a writer back, and a slow reader still gets the end", async () => {
  const { caller, backEnd, toCaller, toBackEnd, released } = await aSplice();
  const size = 32 * 1024 * 1024;
  backEnd.resume().end(`${"x".repeat(size)}end`);
  await until(() => expect(toBackEnd.isPaused()).toBe(true));
  expect(toCaller.writableLength).toBeLessThan(1024 * 1024);
  const heard = (await text(caller)).split("\r\n\r\n")[1];
  expect([heard.length, heard.slice(-3)]).toEqual([size + 3, "end"]);
  await released();
});

test("a caller that has finished sending still gets what was already on its way", async () => {
  const { caller, backEnd, toCaller, toBackEnd } = await aSplice();
  backEnd.resume().write("x".repeat(32 * 1024 * 1024));
  await until(() => expect(toBackEnd.isPaused() && toCaller.writableLength > 0).toBe(true));
  caller.end();
  await once(toCaller, "end");
  const sent = toCaller.bytesWritten;
  expect((await text(caller)).length).toBe(sent);
});
