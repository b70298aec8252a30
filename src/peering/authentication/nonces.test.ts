import { generateKeyPairSync, sign } from "node:crypto";
import { expect, test } from "vitest";
import { encoded } from "../peers.ts";
import { checkHandshake } from "./nonces.ts";

const keys = {
  ec: generateKeyPairSync("ec", { namedCurve: "P-256" }),
  rsa: generateKeyPairSync("rsa", { modulusLength: 2048 }),
  ed25519: generateKeyPairSync("ed25519"),
  x25519: generateKeyPairSync("x25519"),
};
const der = (kind: string): Buffer => keys[kind].publicKey.export({ type: "spki", format: "der" });
const pem = (kind: string) => encoded(keys[kind].publicKey.export({ type: "spki", format: "pem" }));
const signed = (kind: string, text = "nonce") =>
  encoded(sign(kind === "ed25519" ? null : "sha256", Buffer.from(text), keys[kind].privateKey));

function shake({ kind = "ec", ageMinutes = 59, isNonce = "true", ...spec }) {
  const creationTimestamp = new Date(Date.now() - ageMinutes * 60_000).toISOString();
  const metadata = { name: "liqo-nonce", creationTimestamp, labels: { "liqo.io/nonce": isNonce } };
  const tenant = { metadata: { name: "t" }, spec: { publicKey: pem(kind), signature: signed("ec"), ...spec } };
  checkHandshake(tenant, [{ metadata, data: { nonce: encoded("nonce") } }], der(kind));
}

test.for([
  ["an ECDSA key", {}],
  ["an RSA key", { kind: "rsa", signature: signed("rsa") }],
  ["an Ed25519 key", { kind: "ed25519", signature: signed("ed25519") }],
  [
    "a bare Ed25519 key",
    { kind: "ed25519", signature: signed("ed25519"), publicKey: encoded(der("ed25519").subarray(-32)) },
  ],
] as const)("a handshake passes with %s", ([, given]) => {
  expect(() => shake(given)).not.toThrow();
});

test.for([
  ["no nonce", { isNonce: "false" }, "there is no Secret liqo-nonce"],
  ["a stale nonce", { ageMinutes: 61 }, "more than an hour old"],
  ["another nonce", { signature: signed("ec", "other") }, "spec.signature"],
  ["no signature", { signature: undefined }, "spec.signature"],
  ["a key that cannot sign", { kind: "x25519" }, "spec.signature"],
  ["a key that is not the request's", { publicKey: pem("rsa"), signature: signed("rsa") }, "another key"],
  ["no key", { publicKey: undefined }, "spec.publicKey is not"],
] as const)("a handshake fails with %s", ([, given, reason]) => {
  expect(() => shake(given)).toThrow(reason);
});
