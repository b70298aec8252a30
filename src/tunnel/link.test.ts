import { once } from "node:events";
import { describe, expect, it, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { eventually } from "../../test/support/eventually.ts";
import { aKey, aRoute, aTunnel, call, echoServer, hear, sayingServer, ways } from "../../test/support/relay.ts";
import { Live } from "../util/live.ts";

/** A tunnel with an open call in each direction, and a port for new calls in each. */
async function inUse(options?: Parameters<typeof aTunnel>[0]) {
  const [tunnel, echo, saying] = [await aTunnel(options), await echoServer(), await sayingServer("hi")];
  const [calls, ports] = [[], []] as [ReturnType<typeof call>[], (typeof echo)[]];
  for (const way of ways) {
    calls.push(call(await tunnel.open(way, "TCP", echo)));
    ports.push(await tunnel.open(way, "TCP", saying));
  }
  const openCalls = () => Promise.all(calls.map((each) => each.echoes("echo")));
  await openCalls();
  return { ...tunnel, calls, openCalls, newCalls: () => Promise.all(ports.map((port) => hear(port))) };
}

describe("a link", () => {
  it("moves to a new key without cutting a call, and closes the old connections after their last", async () => {
    const { relay, hub, pod, wires, states, calls, openCalls, newCalls } = await inUse();
    const before = states.length;
    const keys = [aKey("second"), aKey("first")];
    relay.setKeys(keys);
    hub.setRelay("relay", { ...pod, keys });
    await eventually(() => wires.direct.pairs.size === 4);
    relay.setKeys([aKey("second")]);
    await eventually(async () => expect(await newCalls()).toEqual(["hi", "hi"]));
    expect(await openCalls()).toEqual(["echo", "echo"]);
    for (const { socket } of calls) socket.end();
    expect(await Promise.all(calls.map(({ ending }) => ending))).toEqual(["end", "end"]);
    await eventually(() => wires.direct.pairs.size === 2);
    expect(states.slice(before)).toEqual([]);
  });

  it("uses the older key while the relay lacks the new one", async () => {
    const { hub, pod, wires, calls, newCalls } = await inUse();
    hub.setRelay("relay", { ...pod, keys: [aKey("second"), aKey("first")] });
    wires.direct.cut();
    await Promise.all(calls.map(({ ending }) => ending));
    await eventually(async () => expect(await newCalls()).toEqual(["hi", "hi"]));
  });

  it("takes no new calls under a withdrawn key, and finishes the open ones", async () => {
    const { relay, states, calls, openCalls, newCalls } = await inUse();
    relay.setKeys([aKey("second")]);
    expect(await newCalls()).toEqual(["reset", "reset"]);
    expect(await openCalls()).toEqual(["echo", "echo"]);
    for (const { socket } of calls) socket.end();
    await eventually(() => !!states.at(-1)?.problem);
  });

  it("falls back from the direct path, and returns without cutting a call", async () => {
    const { hub, pod, wires, states, isUp, open, newCalls } = await inUse({ portForward: true });
    wires.direct.mode = "refusing";
    wires.direct.cut();
    await isUp("portForward");
    await eventually(async () => expect(await newCalls()).toEqual(["hi", "hi"]));
    const during = call(await open("to the consumer", "TCP", await echoServer()));
    await during.echoes("before");
    const before = states.length;
    wires.direct.mode = "open";
    hub.setRelay("relay", pod);
    await isUp("direct");
    expect(states.slice(before)).toEqual([{ path: "direct" }]);
    expect(await during.echoes("after")).toBe("after");
    during.socket.end();
    await eventually(() => wires.portForward.pairs.size === 0);
  });

  it("refuses callers while it is frozen, is replaced, and keeps the open calls for a thaw", async () => {
    const { relay, wires, states, isUp, openCalls, newCalls } = await inUse();
    const [stalled, set] = [new Set<unknown>(), vi.spyOn(Live.prototype, "set")];
    afterTest(() => set.mockRestore());
    wires.direct.freeze();
    await eventually(() => !states.at(-1)?.path && !relay.hasAgent);
    // The two connections stall on different ticks, and a call over one that has not would hang.
    await eventually(() => {
      for (const [index, [value]] of set.mock.calls.entries())
        if (value === "stalled") stalled.add(set.mock.contexts[index]);
      return stalled.size === 4;
    });
    expect(states).toContainEqual({ problem: "the relay is silent" });
    expect(await newCalls()).toEqual(["reset", "reset"]);
    wires.direct.mode = "open";
    await isUp("direct");
    expect(await newCalls()).toEqual(["hi", "hi"]);
    wires.direct.thaw();
    expect(await openCalls()).toEqual(["echo", "echo"]);
  });

  it("sends the table again if an older one arrives late on a replaced connection", async () => {
    const { relay, hub, pod } = await aTunnel();
    const [setTable, gate] = [relay.setTable.bind(relay), new EventTarget()];
    const taken: (string | undefined)[] = [];
    const spy = vi.spyOn(relay, "setTable").mockImplementation(async (table) => {
      if (table.routes[0]?.key === "old") await once(gate, "open");
      taken.push(table.routes[0]?.key);
      await setTable(table);
    });
    hub.setTable("relay", JSON.stringify({ routes: [await aRoute("TCP", { key: "old" })] }));
    await eventually(() => spy.mock.calls.length === 1);
    hub.setTable("relay", JSON.stringify({ routes: [await aRoute("TCP", { key: "new" })] }));
    relay.setKeys([aKey("second"), aKey("first")]);
    hub.setRelay("relay", { ...pod, keys: [aKey("second")] });
    await eventually(() => taken.includes("new"));
    gate.dispatchEvent(new Event("open"));
    await eventually(() => expect(taken).toEqual(["new", "old", "new"]));
  });

  it("resets its calls and closes its connections when the relay is removed", async () => {
    const { hub, wires, calls, carries } = await inUse();
    hub.setRelay("relay", undefined);
    expect(await Promise.all(calls.map(({ ending }) => ending))).toEqual(["reset", "reset"]);
    await carries(0);
    await eventually(() => wires.direct.pairs.size === 0);
  });
});
