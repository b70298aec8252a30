import dns from "dns-packet";
import { describe, expect, it } from "vitest";
import { afterTest } from "../../test/support/after-test.ts";
import { eventually } from "../../test/support/eventually.ts";
import {
  aRelay,
  aRoute,
  aTunnel,
  call,
  freePort,
  hear,
  host,
  sayingServer,
  twin,
  udpPeer,
} from "../../test/support/relay.ts";
import { strangers, type RelayTable, type Route, type Target } from "../api/relay.ts";
import type { Arrival } from "../tunnel/calls.ts";
import { withLength } from "../util/length-prefix.ts";
import { recognizeWithinMs } from "./callers.ts";

const stranger = "127.0.0.2";
const saying = async (id: string, denied?: number[]): Promise<Target> => ({ id, at: await sayingServer(id), denied });

function holdStrangersFor(ms: number): void {
  const usual = { ...recognizeWithinMs };
  Object.assign(recognizeWithinMs, { connection: ms, query: ms });
  afterTest(() => void Object.assign(recognizeWithinMs, usual));
}

/** A relay whose agent sends every call to a server that says "home". */
async function withAgent(table: RelayTable) {
  const [tunnel, home, arrivals] = [await aTunnel(), await sayingServer("home"), [] as Arrival[]];
  tunnel.owner.route = async (_relay, arrival) => (arrivals.push(arrival), { to: [home] });
  tunnel.hub.setTable("relay", JSON.stringify(table));
  await tunnel.relay.setTable(table);
  return { ...tunnel, arrivals };
}

async function alone(route: Route) {
  const started = await aRelay();
  await started.relay.setTable({ routes: [route], callers: [twin] });
  return started;
}

describe("a relay with an agent", () => {
  it("holds an unknown caller until a table names it", async () => {
    holdStrangersFor(60_000);
    const route = await aRoute("TCP");
    const { relay, hub, arrivals } = await withAgent({ routes: [route], callers: [] });
    const heard = hear(route, stranger);
    await eventually(() => relay.traffic.counts.open === 1);
    expect(arrivals).toEqual([]);
    hub.setTable("relay", JSON.stringify({ routes: [route], callers: [{ ...twin, address: stranger }] }));
    expect(await heard).toBe("home");
    expect(arrivals).toEqual([{ protocol: "TCP", port: route.port, caller: stranger, target: "home" }]);
  });

  it("refuses a caller that no table names in time, and logs it once", async () => {
    holdStrangersFor(1);
    const route = await aRoute("TCP", { targets: [{ id: "home" }, await saying("twin")] });
    const { arrivals, carries, said } = await withAgent({ routes: [route], callers: [twin] });
    expect([await hear(route, stranger), await hear(route, stranger), arrivals]).toEqual(["reset", "reset", []]);
    expect(said).toEqual([expect.stringContaining(`refused ${stranger}`)]);
    await carries(0);
  });

  it("lets a stranger reach a public route's twins at once, and never the consumer", async () => {
    holdStrangersFor(600_000);
    const route = await aRoute("TCP", { isPublic: true, targets: [{ id: "home" }, await saying("twin")] });
    await withAgent({ routes: [route], callers: [twin] });
    for (let count = 0; count < 20; count++) expect(await hear(route, stranger)).toBe("twin");
  });

  it("spreads a twin's calls over both sides", async () => {
    const route = await aRoute("TCP", { targets: [{ id: "home" }, await saying("twin")] });
    await withAgent({ routes: [route], callers: [twin] });
    expect(new Set(await Promise.all(Array.from({ length: 40 }, () => hear(route))))).toEqual(
      new Set(["home", "twin"]),
    );
  });

  it("gives no agent the calls of another's twin", async () => {
    const route = await aRoute("TCP");
    const { arrivals } = await withAgent({ routes: [route], callers: [{ ...twin, agent: "sibling" }] });
    expect([await hear(route), arrivals]).toEqual(["reset", []]);
  });

  it("passes every caller on if its table lists none", async () => {
    const route = await aRoute("TCP");
    await withAgent({ routes: [route] });
    expect(await hear(route, stranger)).toBe("home");
  });
});

describe("a relay with no agent", () => {
  it.each([
    ["a twin", twin.address, false, [], "twin"],
    ["a twin of a denied group", twin.address, false, [0], "reset"],
    ["a twin of a denied group, on a public route", twin.address, true, [0], "reset"],
    ["a twin of another group", twin.address, false, [1, strangers], "twin"],
    ["a stranger", stranger, false, [], "reset"],
    ["a stranger on a public route", stranger, true, [0], "twin"],
    ["a denied stranger on a public route", stranger, true, [strangers], "reset"],
  ])("judges %s at once", async (_case, from, isPublic, denied, heard) => {
    holdStrangersFor(600_000);
    const route = await aRoute("TCP", { isPublic, targets: [{ id: "home" }, await saying("twin", denied)] });
    await alone(route);
    expect(await hear(route, from)).toBe(heard);
  });

  it("tries another twin if one refuses", async () => {
    const route = await aRoute("TCP", { targets: [{ id: "down", at: await freePort() }, await saying("up")] });
    await alone(route);
    for (let count = 0; count < 10; count++) expect(await hear(route)).toBe("up");
  });

  it("keeps a caller with one target under session affinity, until that leaves", async () => {
    const targets = await Promise.all(["a", "b", "c", "d"].map((id) => saying(id)));
    const route = await aRoute("TCP", { targets, affinitySeconds: 600 });
    const { relay } = await alone(route);
    const heardBy20 = async () => [...new Set(await Promise.all(Array.from({ length: 20 }, () => hear(route))))];
    const first = await heardBy20();
    expect([first.length, await heardBy20()]).toEqual([1, first]);
    await relay.setTable({
      routes: [{ ...route, targets: targets.filter(({ id }) => id !== first[0]) }],
      callers: [twin],
    });
    const second = await heardBy20();
    expect([second.length, first.includes(second[0] ?? "")]).toEqual([1, false]);
    expect(second[0]).toMatch(/^[a-d]$/);
  });

  it("keeps a UDP flow over a new table, and moves it when its target leaves", async () => {
    const [a, b, client] = [await udpPeer(() => "a"), await udpPeer(() => "b"), await udpPeer()];
    const route = await aRoute("UDP", { targets: [{ id: "a", at: a.at }] });
    const { relay } = await alone(route);
    expect(String(await client.ask("?", route))).toBe("a");
    await relay.setTable({
      routes: [{ ...route, targets: [...route.targets, { id: "b", at: b.at }] }],
      callers: [twin],
    });
    expect([String(await client.ask("?", route)), relay.traffic.counts.accepted]).toEqual(["a", 1]);
    await relay.setTable({ routes: [{ ...route, targets: [{ id: "b", at: b.at }] }], callers: [twin] });
    expect(String(await client.ask("?", route))).toBe("b");
    await eventually(() => relay.traffic.counts.open === 1);
  });

  it.each([
    ["is no twin any more", [], []],
    ["is denied now", [twin], [0]],
  ])("ends a UDP flow whose caller %s", async (_case, callers, denied) => {
    const target = { id: "a", at: (await udpPeer(() => "a")).at };
    const route = await aRoute("UDP", { targets: [target] });
    const { relay } = await alone(route);
    await (await udpPeer()).ask("?", route);
    await relay.setTable({ routes: [{ ...route, targets: [{ ...target, denied }] }], callers });
    await eventually(() => relay.traffic.counts.open === 0);
  });

  it("says which port it cannot open, and serves the rest", async () => {
    const [{ relay, link, said }, route] = [await aRelay(), await aRoute("TCP", { targets: [await saying("twin")] })];
    await relay.setTable({ routes: [{ ...route, port: link.port }, route], callers: [twin] });
    expect([said, await hear(route)]).toEqual([[expect.stringContaining(`${host}:${link.port}`)], "twin"]);
  });

  it("answers any pod from an open table, and holds a query for a name that is about to be known", async () => {
    holdStrangersFor(60_000);
    const { relay, dns: at } = await aRelay();
    const record = (name: string, address: string) => ({ name: `${name}.cluster.local`, addresses: [address] });
    const table = { domain: "cluster.local", names: [record("web", "10.0.0.1")], isOpen: true };
    const ask = async (name: string, address: string) => {
      const query = dns.encode({ type: "query", id: 1, questions: [{ name: `${name}.cluster.local`, type: "A" }] });
      return dns.decode(await (await udpPeer(undefined, { address })).ask(query, at)).answers.map(({ data }) => data);
    };
    await relay.setTable({ routes: [], dns: { ...table, awaited: ["web-0.cluster.local"] } });
    const held = ask("web-0", stranger);
    expect(await ask("web", stranger)).toEqual(["10.0.0.1"]);
    const started = { ...twin, address: "127.0.0.3", names: [record("web-0", "10.0.0.2"), record("web", "10.0.0.2")] };
    await relay.setTable({ routes: [], callers: [twin, started], dns: table });
    expect(await Promise.all([held, ask("web", stranger), ask("web-0", twin.address)])).toEqual([
      ["10.0.0.2"],
      ["10.0.0.1"],
      [],
    ]);
  });

  it("serves and forwards DNS for twins, and refuses strangers", async () => {
    const upstream = await udpPeer((query) => dns.encode({ type: "response", id: query.readUInt16BE(), flags: 3 }));
    const { relay, dns: at } = await aRelay([upstream.at]);
    const names = [{ name: "web.cluster.local", addresses: ["10.0.0.1"] }];
    await relay.setTable({ routes: [], callers: [twin], dns: { domain: "cluster.local", names } });
    const query = (name: string): Buffer => dns.encode({ type: "query", id: 1, questions: [{ name, type: "A" }] });
    const ask = async (name: string, address: string) =>
      dns.decode(await (await udpPeer(undefined, { address })).ask(query(name), at));
    expect(await ask("web.cluster.local", twin.address)).toMatchObject({ answers: [{ data: "10.0.0.1" }] });
    expect(await ask("example.test", twin.address)).toMatchObject({ rcode: "NXDOMAIN" });
    for (const name of ["web.cluster.local", "example.test"])
      expect(await ask(name, stranger)).toMatchObject({ rcode: "REFUSED", answers: [] });
    expect(upstream.received).toHaveLength(1);
    const peer = call(at);
    peer.socket.end(withLength(query("web.cluster.local")));
    await peer.ending;
    expect(dns.streamDecode(peer.bytes)).toMatchObject({ answers: [{ data: "10.0.0.1" }] });
  });
});
