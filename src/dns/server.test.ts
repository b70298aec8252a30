import { describe, expect, it } from "vitest";
import { eventually } from "../../test/support/eventually.ts";
import { call, freePort, testSignal, udpPeer } from "../../test/support/relay.ts";
import { splitMessages, withLength } from "../util/length-prefix.ts";
import { mostQueryBytes } from "./resolver.ts";
import { mostConnections, serveDns, type Respond } from "./server.ts";

const framed = (...texts: string[]): Buffer => Buffer.concat(texts.map((text) => withLength(Buffer.from(text))));
const describing: Respond = async (message, caller, protocol) => {
  if (String(message) === "fail") throw new Error("failed");
  return String(message) === "ignore" ? undefined : Buffer.from(`${message.length} ${caller} ${protocol}`);
};

async function serving(respond = describing, signal = testSignal()) {
  const at = await freePort();
  await serveDns(at, respond, signal);
  return at;
}

describe("serveDns", () => {
  it("answers over UDP, also after a failure, and keeps little of a long message", async () => {
    const [at, client] = [await serving(), await udpPeer()];
    for (const text of ["ignore", "fail"]) client.send(text, at);
    expect(String(await client.ask("abc", at))).toBe("3 127.0.0.1 UDP");
    expect(String(await client.ask(Buffer.alloc(60_000), at))).toBe(`${mostQueryBytes + 1} 127.0.0.1 UDP`);
  });

  it("answers a connection's queries in order, also after its half-close", async () => {
    const peer = call(await serving());
    peer.socket.end(framed("a", "ignore", "abc"));
    expect(await peer.ending).toBe("end");
    expect(splitMessages()(peer.bytes).map(String)).toEqual(["1 127.0.0.1 TCP", "3 127.0.0.1 TCP"]);
  });

  it("drops the waiting queries of a connection that has closed", async () => {
    const [life, waiting] = [new AbortController(), [] as ((reply: undefined) => void)[]];
    const peer = call(await serving(() => new Promise((resolve) => waiting.push(resolve)), life.signal));
    peer.socket.write(framed("a", "b"));
    await eventually(() => waiting.length === 1).finally(() => life.abort());
    await peer.ending;
    waiting[0]?.(undefined);
    await new Promise(setImmediate);
    expect(waiting).toHaveLength(1);
  });

  it("does not let one caller take every connection", async () => {
    const at = await serving();
    const isServed = (from: string): Promise<boolean> => {
      const peer = call(at, from);
      peer.socket.write(framed("a"));
      return Promise.race([
        peer.receives(1).then(
          () => true,
          () => false,
        ),
        peer.ending.then(() => false),
      ]);
    };
    const served = await Promise.all(Array.from({ length: mostConnections.each + 5 }, () => isServed("127.0.0.2")));
    expect(served.filter(Boolean)).toHaveLength(mostConnections.each);
    expect(await isServed("127.0.0.3")).toBe(true);
  });
});
