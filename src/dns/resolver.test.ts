import dns, { type Answer, type Packet, type RecordType } from "dns-packet";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { seeded } from "../../test/support/fuzz.ts";
import { mostQueryBytes, resolve, type Asker } from "./resolver.ts";
import { Zone } from "./zone.ts";

const at = (name: string): string => `${name}.shop.svc.cluster.local`;
const addresses = (count: number): string[] =>
  Array.from({ length: count }, (_, index) => `10.1.${index >> 8}.${index % 256}`);
const zone = new Zone("cluster.local", [
  { name: at("web"), addresses: ["10.0.0.1", "fd00::1"] },
  { name: at("_http._tcp.web"), servers: [{ target: at("web"), port: 80 }] },
  { name: "1.0.0.10.in-addr.arpa", pointer: at("web") },
  { name: at("alias"), alias: at("web") },
  { name: at("dangling"), alias: at("gone") },
  { name: at("loop"), alias: at("loop") },
  { name: at("outside"), alias: "example.test" },
  { name: at("many"), addresses: addresses(40) },
  { name: at("most"), addresses: addresses(2000) },
  { name: at("_db._tcp.many"), servers: [{ target: at("many"), port: 5432 }] },
]);
const asker: Asker = { protocol: "UDP", zone, forward: async () => undefined };

const query = (name: string, type: RecordType = "A", more: Packet = {}): Buffer =>
  dns.encode({ type: "query", id: 7, flags: dns.RECURSION_DESIRED, questions: [{ name, type }], ...more });
const offering = (udpPayloadSize: number): Packet => ({
  additionals: [{ type: "OPT", name: ".", udpPayloadSize } as Answer],
});
const dataOf = (records: Answer[] = []): unknown[] => records.map((record) => (record as { data?: unknown }).data);

async function ask(message: Buffer, changes: Partial<Asker> = {}) {
  const bytes = (await resolve(message, { ...asker, ...changes })) as Buffer;
  const reply = dns.decode(bytes);
  return { ...reply, size: bytes.length, code: (reply as { rcode?: string }).rcode, data: dataOf(reply.answers) };
}

describe("resolve", () => {
  it.each<[string, RecordType, string, unknown[]]>([
    [at("web"), "A", "NOERROR", ["10.0.0.1"]],
    [at("web"), "AAAA", "NOERROR", ["fd00::1"]],
    ["WeB.sHoP.svc.CLUSTER.local", "A", "NOERROR", ["10.0.0.1"]],
    [at("_http._tcp.web"), "SRV", "NOERROR", [{ priority: 0, weight: 100, port: 80, target: at("web") }]],
    ["1.0.0.10.in-addr.arpa", "PTR", "NOERROR", [at("web")]],
    [at("alias"), "A", "NOERROR", [at("web"), "10.0.0.1"]],
    [at("alias"), "CNAME", "NOERROR", [at("web")]],
    [at("dangling"), "A", "NXDOMAIN", [at("gone")]],
    [at("loop"), "A", "NOERROR", Array(8).fill(at("loop"))],
    [at("web"), "TXT", "NOERROR", []],
    [at("many"), "AAAA", "NOERROR", []],
    [at("gone"), "A", "NXDOMAIN", []],
    ["GONE.CLUSTER.LOCAL", "A", "NXDOMAIN", []],
  ])("answers %s %s with %s", async (name, type, code, data) => {
    const reply = await ask(query(name, type), { protocol: "TCP" });
    expect(reply).toMatchObject({ id: 7, code, data, flag_aa: true, flag_rd: true, questions: [{ name, type }] });
    expect(reply.authorities?.map((record) => record.type)).toEqual(data.length > 0 ? [] : ["SOA"]);
  });

  it("adds a server's addresses while they fit", async () => {
    expect(dataOf((await ask(query(at("_http._tcp.web"), "SRV"))).additionals)).toEqual(["10.0.0.1", "fd00::1"]);
    expect(await ask(query(at("_db._tcp.many"), "SRV"))).toMatchObject({
      flag_tc: false,
      additionals: [],
      data: [{ port: 5432 }],
    });
  });

  it("prefers the caller's own names", async () => {
    const ownNames = [{ name: at("web"), addresses: ["10.9.9.9"] }];
    expect((await ask(query(at("web")), { ownNames })).data).toEqual(["10.9.9.9"]);
  });

  it.each([
    ["many", "UDP", undefined, 512, true],
    ["many", "UDP", 100, 512, true],
    ["many", "UDP", 1232, 1232, true],
    ["many", "UDP", 4096, 4096, false],
    ["most", "UDP", 65_535, 4096, true],
    ["many", "TCP", undefined, 65_535, false],
    ["most", "TCP", undefined, 65_535, true],
  ] as const)("fits %s over %s, with an offer of %s, into %i bytes", async (name, protocol, offer, limit, isCut) => {
    const reply = await ask(query(at(name), "A", offer ? offering(offer) : {}), { protocol });
    expect(reply.size).toBeLessThanOrEqual(limit);
    expect([reply.flag_tc, reply.additionals?.length]).toEqual([isCut, offer ? 1 : 0]);
    if (isCut) expect(reply.size).toBeGreaterThan(limit / 2);
    else expect(reply.data.map(String).toSorted()).toEqual(addresses(40).toSorted());
  });

  it.each(["example.test", "notcluster.local", "2.0.0.10.in-addr.arpa", "."])("forwards %s as it is", async (name) => {
    const forward: Asker["forward"] = async (message, protocol) => Buffer.concat([message, Buffer.from(protocol)]);
    expect(await resolve(query(name), { ...asker, protocol: "TCP", forward })).toEqual(
      await forward(query(name), "TCP"),
    );
    expect((await ask(query(name))).code).toBe("SERVFAIL");
  });

  it("follows an alias out of the zone, over TCP if the reply is truncated", async () => {
    const answers: Answer[] = [{ type: "A", name: "example.test", data: "192.0.2.1" }];
    const forward: Asker["forward"] = async (_message, protocol) =>
      dns.encode({ type: "response", ...(protocol === "TCP" ? { answers } : { flags: dns.TRUNCATED_RESPONSE }) });
    expect((await ask(query(at("outside")), { forward })).data).toEqual(["example.test", "192.0.2.1"]);
    expect((await ask(query(at("outside")))).data).toEqual(["example.test"]);
  });

  it.each([at("web"), "example.test"])("refuses a stranger's query for %s", async (name) => {
    expect(await ask(query(name), { zone: undefined })).toMatchObject({ code: "REFUSED", data: [] });
  });

  const asking = (...name: number[]): Buffer => Buffer.of(...query("a").subarray(0, 12), ...name, 0, 1, 0, 1);
  it.each([
    ["no question", query("a", "A", { questions: [] }), "FORMERR"],
    ["a cut question", query(at("web")).subarray(0, 20), "FORMERR"],
    ["too many bytes", Buffer.concat([query(at("web"))], mostQueryBytes + 1), "FORMERR"],
    ["a name that points at itself", asking(0xc0, 12), "FORMERR"],
    ["a name that points at its own start", asking(1, 97, 0xc0, 12), "FORMERR"],
    ["a label that is not UTF-8", asking(63, ...Buffer.alloc(63, 0xff), 0), "FORMERR"],
    ["another opcode", query(at("web"), "A", { flags: 5 << 11 }), "NOTIMP"],
  ])("rejects a query with %s", async (_case, message, code) => {
    expect(await ask(message)).toMatchObject({ id: 7, code });
  });

  it("ignores a reply, and what is shorter than a header", async () => {
    for (const message of [query(at("web"), "A", { type: "response" }), Buffer.alloc(11)])
      expect(await resolve(message, asker)).toBeUndefined();
  });

  it("gives a well-formed reply or none to any message, whatever the next server says", async () => {
    const valid = fc.constantFrom(query(at("web")), query(at("many"), "A", offering(600)), query(at("outside")));
    const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 12, 46, 0xc0))), {
      maxLength: 3,
    });
    const edited = fc.tuple(valid, edits).map(([message, changes]) => {
      const copy = Buffer.from(message);
      for (const [place, byte] of changes) copy[place % copy.length] = byte;
      return copy;
    });
    const withRecord = fc
      .tuple(fc.nat(60), fc.nat(20), fc.uint8Array({ maxLength: 40 }))
      .map(([type, length, data]) =>
        Buffer.of(...query(at("web")).fill(1, 11, 12), 0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, length, ...data),
      );
    const messages = fc.oneof(
      edited,
      withRecord,
      fc.uint8Array({ maxLength: 60, size: "max" }).map((bytes) => Buffer.from(bytes)),
    );
    const property = fc.asyncProperty(messages, messages, async (message, upstream) => {
      const reply = await resolve(message, { ...asker, forward: async () => upstream });
      if (!reply || reply === upstream) return true;
      const { id, type } = dns.decode(reply);
      return id === message.readUInt16BE() && type === "response" && reply.length <= 4096;
    });
    await fc.assert(property, { ...seeded, numRuns: 3000 });
  });
});
