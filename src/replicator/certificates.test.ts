import { generateKeyPairSync, X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { attempt } from "../../test/bed/commands.ts";
import { scratchFiles } from "../../test/support/scratch-files.ts";
import { issue, newKey } from "../util/certificates/x509.ts";
import { renewed, type CertificateOrder } from "./certificates.ts";

type Files = Record<string, string>;

const day = 86_400_000;
const start = Date.parse("2030-01-01T00:00:00Z");
const order: CertificateOrder = {
  replicator: "web",
  hosts: ["a.example.com", "b.example.com"],
  lifetimeMs: 30 * day,
  now: start,
};
const first = renewed({}, order).files;
const stranger = renewed({}, order).files;
const [serverFiles, clientFiles] = [
  ["tls.crt", "tls.key"],
  ["client.crt", "client.key"],
];
const leafFiles = [...serverFiles, ...clientFiles];
const allFiles = ["ca.crt", "ca.key", ...leafFiles];

/** "OK", or OpenSSL's complaint. */
async function verdict(authority: string, certificate: string, now: number, ...flags: string[]): Promise<string> {
  const path = scratchFiles({ authority });
  const strictly = ["-x509_strict", "-check_ss_sig", "-auth_level", "2", "-attime", `${Math.floor(now / 1000)}`];
  const command = ["openssl", "verify", "-trusted", path("authority"), ...strictly, ...flags] as const;
  const { code, stdout, stderr } = await attempt(command, { input: certificate });
  return code === 0 ? "OK" : stdout + stderr;
}

const asServer = (host = "a.example.com") => ["-purpose", "sslserver", "-verify_hostname", host];
const asClient = ["-purpose", "sslclient"];

async function expectTrust(truster: Files, holder: Files, now = start, host?: string) {
  expect(await verdict(truster["ca.crt"], holder["tls.crt"], now, ...asServer(host))).toBe("OK");
  expect(await verdict(truster["ca.crt"], holder["client.crt"], now, ...asClient)).toBe("OK");
}

const changed = (before: Files, after: Files) => allFiles.filter((file) => before[file] !== after[file]);

const longHost = (index: number) => `${"a".repeat(60)}.`.repeat(4) + `h${index}.test`;
const orders: { name: string; given: Partial<CertificateOrder>; asked: string }[] = [
  { name: "two hosts", given: {}, asked: "b.example.com" },
  { name: "a wildcard", given: { hosts: ["*.example.com"] }, asked: "any.example.com" },
  {
    name: "200 of the longest hosts",
    given: { hosts: Array.from({ length: 200 }, (_, index) => longHost(index)) },
    asked: longHost(199),
  },
  { name: "an address among the hosts", given: { hosts: ["192.0.2.1", "a.test"] }, asked: "a.test" },
  { name: "the longest Replicator name", given: { replicator: "r".repeat(253) }, asked: "a.example.com" },
  { name: "an authority that ends after 2049", given: { lifetimeMs: 3650 * day }, asked: "a.example.com" },
];

for (const { name, given, asked } of orders) {
  test(`certificates for ${name} pass strict verification, and are then kept`, async () => {
    const made = renewed({}, { ...order, ...given });
    await expectTrust(made.files, made.files, start, asked);
    expect(renewed(made.files, { ...order, ...given, now: start + day })).toEqual(made);
  });
}

const refusals = [
  { name: "a server under another name", of: first["tls.crt"], flags: asServer("c.example.com"), why: /mismatch/ },
  { name: "a server as a client", of: first["tls.crt"], flags: asClient, why: /purpose/ },
  { name: "a client as a server", of: first["client.crt"], flags: ["-purpose", "sslserver"], why: /purpose/ },
  { name: "a client of a namesake authority", of: stranger["client.crt"], flags: asClient, why: /local issuer/ },
];

for (const { name, of, flags, why } of refusals) {
  test(`OpenSSL refuses ${name}`, async () => {
    expect(await verdict(first["ca.crt"], of, start, ...flags)).toMatch(why);
  });
}

test("a client cannot vouch for another", async () => {
  const client = { commonName: "client", organization: "web", hosts: [], key: first["client.key"] };
  const friend = { ...client, commonName: "friend", key: newKey() };
  const vouched = issue("clientAuth", friend, client, new Date(start - day), new Date(start + day));
  const chain = scratchFiles({ chain: first["client.crt"] })("chain");
  expect(await verdict(first["ca.crt"], vouched, start, "-untrusted", chain)).toMatch(/invalid CA|local issuer/);
});

test("certificates hold for a clock that is minutes behind, and end with their lifetime", async () => {
  await expectTrust(first, first, start - 240_000);
  expect(await verdict(first["ca.crt"], first["client.crt"], start + 30 * day + 1000)).toMatch(/expired/);
});

test("no two certificates share a serial number", () => {
  const all = [first, stranger].flatMap((files) => [files["ca.crt"], files["tls.crt"], files["client.crt"]]);
  expect(new Set(all.map((pem) => new X509Certificate(pem).serialNumber)).size).toBe(6);
});

const changes: { name: string; given: Partial<CertificateOrder>; want: string[] }[] = [
  { name: "another order of hosts renews nothing", given: { hosts: order.hosts.toReversed() }, want: [] },
  { name: "a new host renews the server alone", given: { hosts: [...order.hosts, "c.test"] }, want: serverFiles },
  { name: "a dropped host renews the server alone", given: { hosts: ["a.example.com"] }, want: serverFiles },
  { name: "nothing is renewed before the last third", given: { now: start + 20 * day - 1 }, want: [] },
  { name: "the last third renews both leaves and their keys", given: { now: start + 20 * day }, want: leafFiles },
  { name: "a shorter lifetime takes effect at once", given: { lifetimeMs: day }, want: ["ca.crt", ...leafFiles] },
];

for (const { name, given, want } of changes) {
  test(`${name}, and trust holds both ways`, async () => {
    const { files } = renewed(first, { ...order, ...given });
    expect(changed(first, files)).toEqual(want);
    await expectTrust(first, files, given.now);
    await expectTrust(files, first, given.now);
  });
}

test("through two lives of the authority, each renewal and the one before trust each other", async () => {
  let { files, renewAt } = renewed({}, order);
  let authorities = 0;
  while (authorities < 2) {
    const now = renewAt;
    const next = renewed(files, { ...order, now });
    expect(next.renewAt).toBe(now + 20 * day);
    expect(next.files["ca.key"]).toBe(files["ca.key"]);
    if (next.files["ca.crt"] !== files["ca.crt"]) authorities++;
    await Promise.all([expectTrust(files, next.files, now), expectTrust(next.files, files, now)]);
    ({ files, renewAt } = next);
  }
  expect(renewAt).toBe(start + 420 * day);
});

test("after everything has expired, the authority comes back with its key", async () => {
  const now = start + 1000 * day;
  const { files } = renewed(first, { ...order, now });
  expect(changed(first, files)).toEqual(["ca.crt", ...leafFiles]);
  await expectTrust(files, files, now);
});

const rsaKey = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ type: "pkcs8", format: "pem" });
const damages: { name: string; given: Files; want: string[] }[] = [
  { name: "an empty server certificate", given: { "tls.crt": "" }, want: serverFiles },
  { name: "a cut client certificate", given: { "client.crt": first["client.crt"].slice(0, 200) }, want: clientFiles },
  { name: "a key that is not the certificate's", given: { "tls.key": newKey() }, want: serverFiles },
  {
    name: "another authority's client",
    given: { "client.crt": stranger["client.crt"], "client.key": stranger["client.key"] },
    want: clientFiles,
  },
  {
    name: "the authority in the client's place",
    given: { "client.crt": first["ca.crt"], "client.key": first["ca.key"] },
    want: clientFiles,
  },
  { name: "a key pasted after a key", given: { "tls.key": first["tls.key"] + first["ca.key"] }, want: serverFiles },
  { name: "a key pasted after ca.crt", given: { "ca.crt": first["ca.crt"] + first["ca.key"] }, want: ["ca.crt"] },
  { name: "text for ca.crt", given: { "ca.crt": "text" }, want: ["ca.crt"] },
  { name: "another authority's ca.crt", given: { "ca.crt": stranger["ca.crt"] }, want: ["ca.crt"] },
  { name: "text for ca.key", given: { "ca.key": "text" }, want: allFiles },
  { name: "an RSA key for ca.key", given: { "ca.key": rsaKey.toString() }, want: allFiles },
];

for (const { name, given, want } of damages) {
  test(`${name} is mended, and no more than that`, async () => {
    const { files } = renewed({ ...first, ...given }, order);
    expect(changed(first, files)).toEqual(want);
    expect(allFiles.filter((file) => files[file].includes(files["ca.key"]))).toEqual(["ca.key"]);
    await expectTrust(files, files);
    expect(renewed(files, order).files).toEqual(files);
  });
}
