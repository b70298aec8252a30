import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";

export interface User {
  readonly username: string;
  readonly uid?: string;
  readonly groups?: readonly string[];
  readonly extra?: Readonly<Record<string, readonly string[]>>;
}

/** The subject of the caller's certificate, if the client CA has signed it and it is still valid. */
export function certifiedUser({ socket }: IncomingMessage, now: number): User | undefined {
  const tls = socket as TLSSocket;
  // A resumed session counts as authorized even if it never had a certificate.
  const { subject, valid_to: validTo } = (tls.authorized && tls.getPeerCertificate()) || {};
  const username = [subject?.CN ?? []].flat().at(-1);
  if (!username || !(Date.parse(validTo ?? "") > now)) return undefined;
  return { username, groups: [...[subject?.O ?? []].flat(), "system:authenticated"] };
}

export function bearerToken({ headers }: IncomingMessage): string | undefined {
  return /^bearer +([\x21-\x7e]{1,16384}) *$/i.exec(headers.authorization ?? "")?.[1];
}
