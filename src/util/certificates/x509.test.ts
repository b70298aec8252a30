// @peculiar/x509 throws at import unless this comes first.
import "reflect-metadata";
import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import * as peculiar from "@peculiar/x509";
import { expect, test } from "vitest";
import { certificateRequest, selfSigned } from "./x509.ts";

const cases = [
  { name: "an IPv4 address", node: "a", hosts: ["192.0.2.1"], types: ["ip"] },
  { name: "an IPv6 address", node: "a", hosts: ["2001:db8::1"], types: ["ip"] },
  { name: "a host name and an address", node: "b".repeat(120), hosts: ["a.test", "192.0.2.1"], types: ["dns", "ip"] },
  { name: "the longest node name", node: "c".repeat(253), hosts: ["192.0.2.1"], types: ["ip"] },
];
const alternativeNames = (holder) => holder.getExtension("2.5.29.17").names.toJSON();

for (const { name, node, hosts, types } of cases) {
  const identity = { commonName: `system:node:${node}`, organization: "system:nodes", hosts };
  const names = hosts.map((value, index) => ({ type: types[index], value }));

  test(`a self-signed certificate for ${name} is read by two other parsers`, async () => {
    // The two dates need different encodings.
    const [from, until] = [new Date("2049-12-31T23:59:59Z"), new Date("2050-01-01T00:00:00Z")];
    const { cert, key } = selfSigned(identity, from, until);
    const parsed = new X509Certificate(cert);
    expect(parsed.verify(parsed.publicKey)).toBe(true);
    expect(parsed.checkPrivateKey(createPrivateKey(key))).toBe(true);
    expect(parsed.subject).toBe(`O=system:nodes\nCN=system:node:${node}`);
    expect(parsed.keyUsage).toEqual([peculiar.ExtendedKeyUsage.serverAuth]);
    expect([new Date(parsed.validFrom), new Date(parsed.validTo)]).toEqual([from, until]);

    const other = new peculiar.X509Certificate(cert);
    expect(await other.verify({ signatureOnly: true })).toBe(true);
    expect(alternativeNames(other)).toEqual(names);
  });

  test(`a signing request for ${name} is signed by its own key`, async () => {
    const { request, key } = certificateRequest(identity);
    const parsed = new peculiar.Pkcs10CertificateRequest(request);
    expect(await parsed.verify()).toBe(true);
    expect(Buffer.from(parsed.publicKey.rawData)).toEqual(createPublicKey(key).export({ type: "spki", format: "der" }));
    expect(parsed.subject).toBe(`O=system:nodes, CN=system:node:${node}`);
    expect(alternativeNames(parsed)).toEqual(names);
  });
}
