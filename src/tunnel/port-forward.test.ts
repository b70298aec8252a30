import { once } from "node:events";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import type { WebSocket } from "ws";
import { afterTest } from "../../test/support/after-test.ts";
import { eventually } from "../../test/support/eventually.ts";
import { seeded } from "../../test/support/fuzz.ts";
import { echoServer, forwardTo, portForwardServer } from "../../test/support/relay.ts";
import { portForward } from "./port-forward.ts";

const pod = { namespace: "twins", name: "relay-0" };

async function forwarded(onForward: (webSocket: WebSocket, url: string) => void) {
  const stream = await portForward(await portForwardServer(onForward), pod, 28_990);
  afterTest(() => void stream.destroy());
  return stream;
}

describe("portForward", () => {
  it("asks for the pod's port, and carries bytes both ways", async () => {
    const [forward, urls] = [forwardTo(await echoServer()), [] as string[]];
    const stream = await forwarded((webSocket, url) => (urls.push(url), forward(webSocket)));
    stream.write("hello");
    expect(String(await once(stream, "data"))).toBe("hello");
    expect(urls).toEqual(["/api/v1/namespaces/twins/pods/relay-0/portforward?ports=28990"]);
  });

  it("fails with the API server's refusal", async () => {
    const credential = { ...(await portForwardServer(() => {})), headers: {} };
    await expect(portForward(credential, pod, 1)).rejects.toMatchObject({ code: 401 });
  });

  it("fails with what comes on the error channel", async () => {
    const stream = await forwarded((webSocket) => webSocket.send(Buffer.from("\x01ppconnection refused")));
    await eventually(() => stream.errored?.message === "connection refused");
  });

  it("stops reading while its reader does, and loses nothing", async () => {
    let server: WebSocket | undefined;
    const stream = await forwarded((webSocket) => {
      server = webSocket;
      webSocket.send(Buffer.of(0, 1, 1));
      for (let count = 0; count < 400; count++) webSocket.send(Buffer.alloc(1 + 2 ** 16));
      webSocket.close();
    });
    await eventually(() => stream.readableLength >= stream.readableHighWaterMark);
    expect([stream.readableLength < 2 ** 20, Number(server?.bufferedAmount) > 0]).toEqual([true, true]);
    let size = 0;
    await once(
      stream.on("data", (chunk: Buffer) => (size += chunk.length)),
      "end",
    );
    expect(size).toBe(400 * 2 ** 16);
  });

  it("gives only the data channel's bytes, and closes, whatever the messages are", async () => {
    let messages: Buffer[] = [];
    const credential = await portForwardServer((webSocket) =>
      webSocket.once("message", () => {
        for (const message of [Buffer.of(0, 1, 1), ...messages]) webSocket.send(message);
        webSocket.close();
      }),
    );
    const message = fc.tuple(fc.constantFrom([], [0], [0], [1], [7]), fc.uint8Array({ maxLength: 5 }));
    const property = fc.asyncProperty(fc.array(message), async (sent) => {
      messages = sent.map(([channel, bytes]) => Buffer.of(...channel, ...bytes));
      const [stream, chunks] = [await portForward(credential, pod, 1), [] as Buffer[]];
      stream.on("data", (chunk: Buffer) => chunks.push(chunk)).write("go");
      await new Promise((resolve) => stream.once("close", resolve));
      const received = Buffer.concat(chunks);
      const data = Buffer.concat(messages.filter(([channel]) => channel === 0).map((each) => each.subarray(1)));
      expect(received).toEqual(stream.errored ? data.subarray(0, received.length) : data);
    });
    await fc.assert(property, { ...seeded, numRuns: 100 });
  });
});
