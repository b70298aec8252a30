import { randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { Rejection } from "../http/call.ts";
import { sha256 } from "../kube/objects.ts";

export const safetyHeaders = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

const noToken = 'This needs the token in the address that "twinlet dashboard" has printed. Open that address first.';

/**
 * Decides who is served. A browser sends a cookie to every port of a host, so the cookie opens only the page's own files.
 * What reaches the cluster needs the token, which the page keeps under its origin.
 */
export class Guard {
  readonly token = randomBytes(24).toString("base64url");
  readonly #cookieSecret = randomBytes(24).toString("base64url");
  readonly #port: number;

  constructor(port: number) {
    this.#port = port;
  }

  /** Rejects requests from another site's page, and those for another host name that resolves to loopback. */
  checkOrigin({ headers: { host = "", origin } }: IncomingMessage): void {
    const suffix = this.#port === 80 ? "" : `:${this.#port}`;
    if (host !== `127.0.0.1${suffix}` && host !== `localhost${suffix}`)
      throw new Rejection(403, `This dashboard answers only as 127.0.0.1${suffix} or localhost${suffix}.`);
    if (origin !== undefined && origin !== `http://${host}`)
      throw new Rejection(403, "Other sites may not use this dashboard.");
  }

  checkToken(offered: string | undefined): void {
    if (!matches(offered, this.token)) throw new Rejection(401, noToken);
  }

  /** Admits a request for the page's files by its cookie or token, and returns the cookie to set. */
  checkCookieOrToken({ headers }: IncomingMessage, token: string | undefined): string {
    const name = `twinlet-${this.#port}=`;
    const isKnown = headers.cookie?.split(/;\s*/).some((cookie) => matches(cookie, name + this.#cookieSecret));
    // The page stores any token in its address, so a stale one from a bookmark is rejected even with a valid cookie.
    if (!isKnown || token !== undefined) this.checkToken(token);
    return `${name}${this.#cookieSecret}; Path=/; HttpOnly; SameSite=Lax`;
  }
}

function matches(offered: string | undefined, secret: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(offered ?? "")), Buffer.from(sha256(secret)));
}
