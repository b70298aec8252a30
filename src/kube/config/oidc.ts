// Refreshes the ID token of a kubeconfig's `oidc` auth-provider, as kubectl does. Loaded only for such a kubeconfig.

import { LRUCache } from "lru-cache";
import * as openid from "openid-client";
import { Agent, fetch } from "undici";
import { messageOf } from "../../util/errors.ts";
import { connectorFor } from "../connector.ts";
import type { OidcConfig } from "./cluster-config.ts";
import { loadCa, loadToken, type IssuedCredential } from "./material.ts";
import { saveTokens, storedTokens, type Tokens } from "./oidc-file.ts";
import { proxyFromEnvironment } from "./proxy.ts";

/** As in client-go, so that a token does not expire on its way to the server. */
const EXPIRY_MARGIN_MS = 10_000;

/** The newest tokens for each configuration. All clients share them, since a refresh token may work only once. */
const newest = new LRUCache<string, Promise<Tokens>>({ max: 100 });

/** The ID token, refreshed first if it has expired. Errors quote no token, secret or reply. */
export async function currentIdToken(oidc: OidcConfig, origin: string): Promise<IssuedCredential> {
  const key = JSON.stringify(oidc);
  const previous = newest.get(key) ?? Promise.resolve<Tokens>(oidc);
  const next = previous.then(async (known) => {
    if (Date.now() < expiryOf(known)) return known;
    const stored = storedTokens(oidc);
    const tokens = stored && expiryOf(stored) > expiryOf(known) ? stored : known;
    if (Date.now() < expiryOf(tokens)) return tokens;
    const fresh = await refresh(oidc, tokens.refreshToken, origin).catch((error: unknown) => {
      throw new Error(`${origin}: could not refresh the OIDC token: ${describeFailure(error)}`);
    });
    saveTokens(oidc, stored, fresh);
    return fresh;
  });
  newest.set(
    key,
    next.catch(() => previous),
  );
  const tokens = await next;
  return { token: loadToken({ text: tokens.idToken ?? "" }, origin), expiresAt: expiryOf(tokens) };
}

/** A token whose expiry cannot be read is left for the API server to judge. */
function expiryOf({ idToken }: Tokens): number {
  if (!idToken) return 0;
  try {
    const { exp } = JSON.parse(Buffer.from(idToken.split(".")[1] ?? "", "base64url").toString()) as { exp?: unknown };
    return typeof exp === "number" ? exp * 1000 - EXPIRY_MARGIN_MS : Infinity;
  } catch {
    return Infinity;
  }
}

async function refresh(oidc: OidcConfig, refreshToken: string, origin: string): Promise<Tokens> {
  const { issuerCa, clientId, clientSecret } = oidc;
  const issuer = new URL(oidc.issuerUrl);
  const tls = { ca: issuerCa && loadCa(issuerCa, `${origin}: auth-provider`), rejectUnauthorized: true };
  const dispatcher = new Agent({
    connect: connectorFor({ tls, proxyUrl: proxyFromEnvironment(issuer, process.env) }, false),
  });
  // openid-client itself refuses plain HTTP, follows no redirect, and gives each request 30 seconds.
  const options = { [openid.customFetch]: ((url, init) => fetch(url, { ...init, dispatcher })) as openid.CustomFetch };
  const grant = async (authentication: openid.ClientAuth): Promise<openid.TokenEndpointResponse> =>
    openid.refreshTokenGrant(await openid.discovery(issuer, clientId, {}, authentication, options), refreshToken);
  try {
    // Issuers differ in where they want the secret. kubectl too tries the header, and then the body.
    const reply = await (clientSecret
      ? grant(openid.ClientSecretBasic(clientSecret)).catch((error: unknown) => {
          if (!isRefusal(error) || isInvalidGrant(error)) throw error;
          return grant(openid.ClientSecretPost(clientSecret));
        })
      : grant(openid.None()));
    if (!reply.id_token) throw new Error('the issuer sent no id_token; log in again with the scope "openid"');
    return { idToken: reply.id_token, refreshToken: reply.refresh_token ?? refreshToken };
  } finally {
    await dispatcher.destroy();
  }
}

function isRefusal(error: unknown): error is openid.ResponseBodyError | openid.WWWAuthenticateChallengeError {
  return error instanceof openid.ResponseBodyError || error instanceof openid.WWWAuthenticateChallengeError;
}

function isInvalidGrant(error: unknown): boolean {
  return error instanceof openid.ResponseBodyError && error.error === "invalid_grant";
}

function describeFailure(error: unknown): string {
  if (isRefusal(error)) {
    // The rest of the reply may repeat what was sent.
    const fix = isInvalidGrant(error)
      ? "the refresh-token is no longer valid, so log in again"
      : "check client-id and client-secret";
    return `the issuer answered HTTP ${error.status}; ${fix}`;
  }
  // fetch reports every network failure as a TypeError, with the reason as its cause.
  return messageOf(error instanceof TypeError && error.cause instanceof Error ? error.cause : error);
}
