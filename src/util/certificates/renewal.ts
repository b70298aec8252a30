import { X509Certificate } from "node:crypto";

/** In milliseconds since the epoch. */
export interface Validity {
  readonly from: number;
  readonly until: number;
}

/** Throws if the text is not a certificate. */
export function validityOf(pem: string): Validity {
  const { validFrom, validTo } = new X509Certificate(pem);
  return { from: Date.parse(validFrom), until: Date.parse(validTo) };
}

/** When to replace a certificate: by default two thirds into its life, which leaves time to retry. */
export function renewalTime({ from, until }: Validity, share = 2 / 3): number {
  return from + (until - from) * share;
}
