import { once } from "node:events";
import { createServer } from "node:net";
import { buffer, text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { listen, loopbackApi, until } from "../../test/support/loopback-api.ts";

const never = new AbortController().signal;

/** Answers the first bytes of a request with these, and closes. */
async function serverSaying(answer: string) {
  const net = await listen(createServer((socket) => socket.once("data", () => socket.end(answer))));
  const { client } = (await loopbackApi()).connect({ server: `http://127.0.0.1:${net.port}` });
  return { net, transport: client.transport };
}

// More than a stream buffers, and few enough to arrive together with the end of the connection.
const body = "x".repeat(40_000);

test.for([
  { framing: "by the connection's end", answer: `Connection: close\r\n\r\n${body}` },
  { framing: "by its length", answer: `Connection: close\r\nContent-Length: ${body.length}\r\n\r\n${body}` },
  { framing: "in chunks", answer: `Transfer-Encoding: chunked\r\n\r\n9c40\r\n${body}\r\n0\r\n\r\n` },
])("a late reader gets all of a body that is framed $framing", async ({ answer }) => {
  const { transport } = await serverSaying(`HTTP/1.1 200 OK\r\n${answer}`);
  const stream = await transport.download("/log", never);
  // Another whole exchange lets the end of the first arrive.
  await buffer(await transport.download("/log", never));
  expect(await text(stream)).toHaveLength(body.length);
});

test("a body that is cut short fails", async () => {
  const { transport } = await serverSaying("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n");
  await expect(transport.download("/log", never).then(text)).rejects.toThrow("aborted");
});

test("bytes that arrive with the 101 are kept", async () => {
  const { transport } = await serverSaying("HTTP/1.1 101 Go\r\nConnection: Upgrade\r\nUpgrade: SPDY/3.1\r\n\r\nearly");
  const { socket } = await transport.upgrade({ method: "POST", path: "/exec", protocol: "SPDY/3.1" }, never);
  expect(await text(socket)).toBe("early");
});

test("giving up before the answer, or during the body, closes the connection", async () => {
  const api = await loopbackApi();
  const { transport } = api.connect().client;
  const waiting = new AbortController();
  const unanswered = transport.download("/log", waiting.signal);
  await api.next();
  waiting.abort(new Error("gone"));
  await expect(unanswered).rejects.toThrow("gone");

  const answered = transport.download("/log", never);
  (await api.next()).response.write("line");
  await once((await answered).destroy(), "close");
  await until(() => expect(api.net.sockets.size).toBe(0));
});
