import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { describe, expect, it } from "vitest";
import { eventually } from "../../test/support/eventually.ts";
import {
  aTunnel,
  call,
  echoServer,
  freePort,
  hear,
  peerServer,
  sayingServer,
  tcpServer,
  udpPeer,
  ways,
  type Peer,
} from "../../test/support/relay.ts";

const bulk = randomBytes(3 * 2 ** 20);

/** Writes until the path takes no more, as far as one look can tell. */
async function fill({ socket }: Peer): Promise<void> {
  for (let count = 0; count < 10; count++) socket.write(bulk);
  await eventually(() => socket.writableNeedDrain);
}

describe.each(ways)("TCP %s", (way) => {
  async function connected(options?: Parameters<typeof aTunnel>[0]) {
    const [tunnel, server] = [await aTunnel(options), await peerServer()];
    const caller = call(await tunnel.open(way, "TCP", server.at));
    return { tunnel, caller, callee: await server.next() };
  }

  describe.each([
    ["caller", "callee"],
    ["callee", "caller"],
  ] as const)("from the %s", (first, second) => {
    it.each([
      ["the direct path", {}],
      ["a port-forward", { direct: false, portForward: true }],
    ])("carries a half-close, and whole bytes before and after it, over %s", async (_path, options) => {
      const { tunnel, [first]: one, [second]: other } = await connected(options);
      one.socket.end(bulk);
      expect(await other.ending).toBe("end");
      other.socket.end(bulk);
      expect(await one.ending).toBe("end");
      expect([one.bytes.equals(bulk), other.bytes.equals(bulk)]).toEqual([true, true]);
      await tunnel.carries(0);
    });

    it.each([0, 5, 40_000])("carries a reset, after the %i bytes that came with it", async (size) => {
      const { tunnel, [first]: one, [second]: other } = await connected();
      one.socket.write(bulk.subarray(0, size), () => one.socket.resetAndDestroy());
      expect(await other.ending).toBe("reset");
      expect(other.size).toBe(size);
      await tunnel.carries(0);
    });

    it("carries a reset that answers a half-close", async () => {
      const { tunnel, [first]: one, [second]: other } = await connected();
      other.socket.end("question");
      await one.ending;
      one.socket.write("half an ans", () => one.socket.resetAndDestroy());
      expect([await other.ending, other.text]).toEqual(["reset", "half an ans"]);
      await tunnel.carries(0);
    });

    it.each(["direct", "portForward"] as const)("frees a half-closed call when the %s path is cut", async (path) => {
      const options = { direct: path === "direct", portForward: path !== "direct" };
      const { tunnel, [first]: one, [second]: other } = await connected(options);
      one.socket.end();
      await other.ending;
      tunnel.wires[path].cut("destroy");
      expect(await one.ending).toBe("reset");
      await tunnel.carries(0);
    });

    it("lets other calls pass a stalled reader, which then gets everything", async () => {
      const { tunnel, [first]: writer, [second]: reader } = await connected();
      reader.socket.pause();
      await fill(writer);
      await eventually(() => tunnel.hub.counts().bytes > 2 ** 20);
      const other = call(await tunnel.open(way, "TCP", await echoServer()));
      other.socket.end(bulk);
      expect([await other.ending, other.size]).toEqual(["end", bulk.length]);
      expect(writer.socket.writableLength).toBeGreaterThan(0);
      writer.socket.end();
      reader.socket.resume().end();
      expect([await reader.ending, reader.size]).toEqual(["end", 10 * bulk.length]);
      await tunnel.carries(0);
    });

    it.each([
      ["direct", "destroy"],
      ["direct", "resetAndDestroy"],
      ["portForward", "destroy"],
      ["portForward", "resetAndDestroy"],
    ] as const)("resets both ends when the %s path is cut by %s in mid-transfer", async (path, how) => {
      const options = { direct: path === "direct", portForward: path !== "direct" };
      const { tunnel, [first]: writer, [second]: reader } = await connected(options);
      await fill(writer);
      await reader.receives(100_000);
      tunnel.wires[path].cut(how);
      expect([await reader.ending, await writer.ending]).toEqual(["reset", "reset"]);
      await tunnel.carries(0);
    });
  });

  it("tries the next endpoint, and resets the caller if none accepts", async () => {
    const [tunnel, closed] = [await aTunnel(), await freePort()];
    expect(await hear(await tunnel.open(way, "TCP", closed, await sayingServer("second")))).toBe("second");
    expect(await hear(await tunnel.open(way, "TCP", closed))).toBe("reset");
    expect(await hear(await tunnel.open(way, "TCP"))).toBe("reset");
    await tunnel.carries(0);
  });

  it("resets the caller if routing fails", async () => {
    const tunnel = await aTunnel();
    tunnel.owner.route = () => Promise.reject(new Error("no plan"));
    expect(await hear(await tunnel.open(way, "TCP", await echoServer()))).toBe("reset");
    await tunnel.carries(0);
  });

  it("passes on the bytes and the reset of a caller that goes while it is being routed", async () => {
    const [tunnel, server] = [await aTunnel(), await peerServer()];
    const [route, gate] = [tunnel.owner.route.bind(tunnel.owner), new EventTarget()];
    tunnel.owner.route = (...call) => once(gate, "open").then(() => route(...call));
    const { socket } = call(await tunnel.open(way, "TCP", server.at));
    await eventually(() => tunnel.hub.counts().open === 1);
    socket.write("last words", () => socket.resetAndDestroy());
    await eventually(() => socket.destroyed && tunnel.relay.traffic.counts.open === 0);
    expect(tunnel.hub.counts().open).toBe(1);
    gate.dispatchEvent(new Event("open"));
    const callee = await server.next();
    expect([await callee.ending, callee.text]).toEqual(["reset", "last words"]);
    await tunnel.carries(0);
  });

  it("leaves no socket open at the endpoint after many short calls", async () => {
    const tunnel = await aTunnel();
    let closed = 0;
    const at = await tunnel.open(
      way,
      "TCP",
      await tcpServer((socket) =>
        socket
          .once("close", () => closed++)
          .resume()
          .end("hi"),
      ),
    );
    expect(new Set(await Promise.all(Array.from({ length: 50 }, () => hear(at))))).toEqual(new Set(["hi"]));
    await eventually(() => closed === 50);
    await tunnel.carries(0);
  });
});

describe.each(ways)("UDP %s", (way) => {
  it("keeps each datagram as it is, from the empty one to the largest", async () => {
    const [tunnel, server, client] = [await aTunnel(), await udpPeer((datagram) => datagram), await udpPeer()];
    const at = await tunnel.open(way, "UDP", server.at);
    for (const size of [0, 1, 1500, 65_507, 0])
      expect((await client.ask(bulk.subarray(0, size), at)).equals(bulk.subarray(0, size))).toBe(true);
    const burst = ["a", "", "bc", "", "def"];
    for (const text of burst) client.send(text, at);
    await eventually(() => expect(client.received.slice(5).map(String)).toEqual(burst));
    await tunnel.carries(1);
  });

  it("ends a flow whose endpoint refuses it", async () => {
    const tunnel = await aTunnel();
    (await udpPeer()).send("anyone?", await tunnel.open(way, "UDP", await freePort()));
    await eventually(() => tunnel.hub.counts().accepted === 1);
    await tunnel.carries(0);
  });

  it("ends a flow on both sides when its port closes", async () => {
    const [tunnel, server, client] = [await aTunnel(), await udpPeer((datagram) => datagram), await udpPeer()];
    await client.ask("hello", await tunnel.open(way, "UDP", server.at));
    await tunnel.carries(1);
    tunnel.hub.setTable("relay", '{"routes":[]}');
    await tunnel.hub.listen([]);
    await tunnel.carries(0);
  });
});
