// @peculiar/x509 throws at import unless this comes first.
import "reflect-metadata";
import { webcrypto } from "node:crypto";
import { Pkcs10CertificateRequestGenerator } from "@peculiar/x509";
import { expect, test } from "vitest";
import { certificateRequest, newKey, publicPart, selfSigned } from "../../util/certificates/x509.ts";
import { encoded } from "../peers.ts";
import { checkRequest, credentialRenewalTime } from "./issuer.ts";

const subject = { commonName: "pool", organization: "office", hosts: [] };
const signingAlgorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const keys = await webcrypto.subtle.generateKey(signingAlgorithm, true, ["sign", "verify"]);

async function requestFor(name: string) {
  return encoded((await Pkcs10CertificateRequestGenerator.create({ name, keys, signingAlgorithm })).toString("pem"));
}

test("a request for the very subject passes, in either order, and shows its key", async () => {
  const { request, key } = certificateRequest(subject);
  expect((await checkRequest(encoded(request), subject)).publicKey).toEqual(publicPart(key));
  expect((await checkRequest(await requestFor("CN=pool, O=office"), subject)).alternativeNames).toEqual([]);
});

test.for([
  "CN=pool",
  "O=office",
  "CN=other, O=office",
  "CN=pool, O=Office",
  "CN=pool, O=office, O=operators",
  "CN=pool, O=office+O=operators",
  "CN=pool, CN=other, O=office",
  "CN=pool, O=office, OU=operators",
  "CN=pool, O=office, 1.3.6.1.4.1.57683.2=uid",
])("a request for %s is refused", async (name) => {
  await expect(checkRequest(await requestFor(name), subject)).rejects.toThrow("must be exactly CN=pool, O=office");
});

test.for([
  ["nothing", "", "not one PEM block"],
  ["two requests", certificateRequest(subject).request.repeat(2), "not one PEM block"],
  ["a key", newKey(), "cannot be read"],
])("%s is no request", async ([, text, reason]) => {
  await expect(checkRequest(encoded(text!), subject)).rejects.toThrow(reason);
});

test.for([
  [-300, 3600, 2400],
  [-300, 60, 40],
  [0, 90, 60],
] as const)("a certificate valid from second %d to %d is renewed at %d", ([from, to, due]) => {
  const at = (seconds: number) => Date.UTC(2030, 0) + seconds * 1000;
  const { cert, key } = selfSigned({ ...subject, hosts: ["a"] }, new Date(at(from)), new Date(at(to)));
  const params = { signedCRT: encoded(cert) };
  expect(credentialRenewalTime(params, publicPart(key))).toBe(at(due));
  expect([credentialRenewalTime(params, publicPart(newKey())), credentialRenewalTime(undefined)]).toEqual([0, 0]);
});
