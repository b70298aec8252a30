import { describe, expect, it, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { eventually } from "../../test/support/eventually.ts";
import { aRoute, call, echoServer, hear, host, local, udpPeer } from "../../test/support/relay.ts";
import { withLength } from "../util/length-prefix.ts";
import { DatagramFlow } from "./datagrams.ts";
import { Listeners, mostFlowsPerPort } from "./listeners.ts";
import type { End } from "./traffic.ts";

/** Listeners that echo. */
function listening(address = host) {
  const ends: End[] = [];
  const listeners = new Listeners(address, (_port, _caller, end) => {
    ends.push(end);
    end.stream.pipe(end.stream, { end: false });
  });
  afterTest(async () => {
    await listeners.set([]);
    for (const end of ends) end.reset();
  });
  return { listeners, ends };
}

describe("Listeners", () => {
  it("leaves a closed TCP port's connections open", async () => {
    const [{ listeners }, port] = [listening(), await aRoute("TCP")];
    await listeners.set([port]);
    const peer = call(port);
    await peer.echoes("before");
    await listeners.set([]);
    expect([await hear(port), await peer.echoes("after")]).toEqual(["reset", "after"]);
  });

  it.each([
    ["TCP", echoServer],
    ["UDP", async () => (await udpPeer()).at],
  ] as const)("reports a %s port that is taken", async (protocol, take) => {
    const { port } = await take();
    expect(await listening(local).listeners.set([{ port, protocol }])).toMatchObject([{ port, code: "EADDRINUSE" }]);
  });

  it.each(["TCP", "UDP"] as const)("opens a %s port again straight after closing it", async (protocol) => {
    const [{ listeners }, port] = [listening(), await aRoute(protocol)];
    await listeners.set([port]);
    const failures = await new Promise((resolve) =>
      setImmediate(() => resolve(Promise.all([listeners.set([]), listeners.set([port])]))),
    );
    expect(failures).toEqual([[], []]);
  });

  it("drops a reply on a replaced flow whose port has closed", async () => {
    const [{ listeners, ends }, port, client] = [listening(), await aRoute("UDP"), await udpPeer()];
    await listeners.set([port]);
    await client.ask("first", port);
    (ends[0] as DatagramFlow).finish();
    await client.ask("second", port);
    await listeners.set([]);
    await eventually(() => ends[1]?.stream.destroyed);
    expect(() => ends[0]?.stream.write(withLength(Buffer.from("late")))).not.toThrow();
  });

  it("drops the flow that has been silent longest when there are too many", async () => {
    const [{ listeners, ends }, port, busy] = [listening(), await aRoute("UDP"), await udpPeer()];
    await listeners.set([port]);
    await busy.ask("", port);
    for (let count = 1; count <= mostFlowsPerPort; count++) {
      if (count === mostFlowsPerPort) await busy.ask("", port);
      await (await udpPeer()).ask("", port);
    }
    expect(ends.flatMap(({ stream }, index) => (stream.destroyed ? [index] : []))).toEqual([1]);
  });
});

describe("DatagramFlow", () => {
  it("ends after a minute with no datagram", () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    afterTest(() => void vi.useRealTimers());
    const flow = new DatagramFlow(() => {});
    vi.advanceTimersByTime(59_000);
    flow.receive(Buffer.of());
    vi.advanceTimersByTime(59_000);
    expect(flow.isOver).toBe(false);
    vi.advanceTimersByTime(1000);
    expect(flow.isOver).toBe(true);
  });

  it("drops datagrams that nobody reads", () => {
    const flow = new DatagramFlow(() => {});
    afterTest(() => flow.reset());
    for (let count = 0; count < 1000; count++) flow.receive(Buffer.alloc(1000));
    expect(flow.readableLength).toBeLessThan(300_000);
  });
});
