import { generateKeyPairSync, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { basename } from "node:path";
import { run } from "./commands.ts";

// A certificate is named by a path without extension: PATH.crt and PATH.key.

export function createKey(path: string): void {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
  writeFileSync(`${path}.key`, privateKey.export({ type: "sec1", format: "pem" }), { mode: 0o600 });
}

export async function createAuthority(path: string): Promise<void> {
  const extensions = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign,digitalSignature"];
  await sign(path, `/CN=${basename(path)}`, extensions, ["-signkey", `${path}.key`]);
}

/** Good for both clients and servers. Alternative names are spelt as OpenSSL's: "IP:127.0.0.1", "DNS:localhost". */
export async function issueCertificate(
  authority: string,
  path: string,
  subject: string,
  alternativeNames: readonly string[] = [],
): Promise<void> {
  const extensions = ["basicConstraints=CA:FALSE", "extendedKeyUsage=clientAuth,serverAuth"];
  if (alternativeNames.length > 0) extensions.push(`subjectAltName=${alternativeNames.join(",")}`);
  await sign(path, subject, extensions, ["-CA", `${authority}.crt`, "-CAkey", `${authority}.key`]);
}

// In two steps, because `req -CA` is missing from the LibreSSL of macOS and from OpenSSL 1.1.
async function sign(path: string, subject: string, extensions: string[], signer: string[]): Promise<void> {
  createKey(path);
  writeFileSync(`${path}.ext`, extensions.join("\n"));
  const request = await run(["openssl", "req", "-new", "-key", `${path}.key`, "-subj", subject]);
  const terms = ["-sha256", "-days", "30", "-set_serial", `0x${randomBytes(8).toString("hex")}`];
  await run(["openssl", "x509", "-req", ...signer, ...terms, "-extfile", `${path}.ext`, "-out", `${path}.crt`], {
    input: request,
  });
}
