import { resolve } from "node:path";
import type { PluginAddress as Address, TlsFiles } from "../../../src/api/agent-record.ts";
import { loadCa, loadKeyPair } from "../../../src/kube/config/material.ts";
import { InputError } from "../../../src/util/errors.ts";

export type { Address, TlsFiles };

/** The limit on macOS, in bytes. */
export const longestSocketPath = 103;

/** `fileFlags` is what the message calls the three files. */
export function parseAddress(written: string, files: Partial<TlsFiles>, fileFlags: string): Address {
  const { ca, cert, key } = files;
  const [, path] = /^unix:(?:\/\/)?(\/.+)$/.exec(written) ?? [];
  if (path) {
    if (Buffer.byteLength(path) > longestSocketPath)
      throw new InputError(`a socket's path may have ${longestSocketPath} bytes at most, and ${path} has more`);
    if (ca ?? cert ?? key) throw new InputError(`${fileFlags} go with host:port; a socket is guarded by its mode`);
    return { socket: path };
  }
  const [, port] = /^(?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5})$/i.exec(written) ?? [];
  if (!port || Number(port) > 65_535)
    throw new InputError(`${JSON.stringify(written)} is not an address; write unix:///absolute/path or host:port`);
  if (!ca || !cert || !key)
    throw new InputError(`${written} needs mutual TLS, on loopback too; give ${fileFlags}, or use unix:///path`);
  const tls = { ca: resolve(ca), cert: resolve(cert), key: resolve(key) };
  readTls(tls);
  return { hostPort: written, tls };
}

export function readTls({ ca, cert, key }: TlsFiles): Record<keyof TlsFiles, Buffer> {
  const origin = "the plug-in's connection";
  const pair = loadKeyPair({ cert: { path: cert }, key: { path: key } }, origin, undefined, "TLS");
  return { ca: Buffer.from(loadCa({ path: ca }, origin)), cert: Buffer.from(pair.cert), key: Buffer.from(pair.key) };
}

export function formatAddress(address: Address): string {
  return "socket" in address ? `unix://${address.socket}` : address.hostPort;
}
