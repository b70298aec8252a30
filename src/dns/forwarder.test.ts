import { describe, expect, it, vi } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { eventually } from "../../test/support/eventually.ts";
import { echoServer, freePort, udpPeer } from "../../test/support/relay.ts";
import { forwarder, mostForwards } from "./forwarder.ts";

const query = Buffer.from("ID and a question");

describe("forwarder", () => {
  it.each([
    ["UDP", async () => (await udpPeer((datagram) => datagram)).at],
    ["TCP", echoServer],
  ] as const)("asks the next server over %s if one refuses", async (protocol, start) => {
    const closed = await freePort();
    expect(await forwarder([closed, await start()])(query, protocol)).toEqual(query);
    expect(await forwarder([closed])(query, protocol)).toBeUndefined();
  });

  it("ignores a reply to another query, and a stub of one", async () => {
    const server = await udpPeer((datagram, from) => {
      for (const text of ["XX other", "ID", ""]) server.send(text, from);
      return datagram;
    });
    expect(await forwarder([server.at])(query, "UDP")).toEqual(query);
  });

  it("gives up on a silent server, and at once while too many queries wait", async () => {
    const silent = await udpPeer();
    const forward = forwarder([silent.at]);
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    afterTest(() => void vi.useRealTimers());
    const waiting = Array.from({ length: mostForwards }, () => forward(query, "UDP"));
    expect(await forward(query, "UDP")).toBeUndefined();
    await eventually(() => silent.received.length > 0);
    vi.runOnlyPendingTimers();
    expect(new Set(await Promise.all(waiting))).toEqual(new Set([undefined]));
  });
});
