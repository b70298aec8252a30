import { isDeepStrictEqual } from "node:util";
import type { ClusterConfig, Impersonation } from "./cluster-config.ts";
import { CredentialCache } from "./credential-cache.ts";
import { eksToken } from "./eks-token.ts";
import { pluginCall, runPlugin } from "./exec-plugin.ts";
import { loadCa, loadKeyPair, loadToken, type IssuedCredential } from "./material.ts";

const RECHECK_MS = 5000;
const SOONEST_RECHECK_MS = 1000;

/** What one request needs. It holds secrets: never log it. */
export interface Credential {
  server: string;
  proxyUrl?: string;
  tls: { ca?: string; cert?: string; key?: string; servername?: string; rejectUnauthorized: boolean };
  /** Names are in lower case. */
  headers: Record<string, string | string[]>;
}

/** Keeps a cluster's credential current as its configuration, files and plug-in answers change. */
export class Credentials {
  readonly #source: () => ClusterConfig;
  readonly #ca = keepingLastGood(loadCa);
  readonly #keyPair = keepingLastGood(loadKeyPair);
  readonly #token = keepingLastGood(loadToken);
  #issuer?: { readonly input: object; readonly cache: CredentialCache };
  #credential?: Credential;
  #answer?: Promise<Credential>;
  #recheckAt = 0;
  #invalidated = false;

  constructor(source: () => ClusterConfig) {
    this.#source = source;
  }

  /** Cheap enough for every request. Gives the same object until something in it changes. */
  get(): Promise<Credential> {
    if (this.#answer && !this.#invalidated && performance.now() < this.#recheckAt) return this.#answer;
    const invalidated = this.#invalidated;
    this.#invalidated = false;
    this.#recheckAt = Infinity;
    // Queued behind any refresh under way, so that a plug-in never runs twice at once.
    const refresh = (): Promise<Credential> => this.#refresh(invalidated);
    this.#answer = this.#answer ? this.#answer.then(refresh, refresh) : refresh();
    return this.#answer;
  }

  /** Makes the next `get` reload at once. Call it after a 401, or when the source is known to have changed. */
  invalidate(): void {
    this.#invalidated = true;
  }

  async #refresh(invalidated: boolean): Promise<Credential> {
    let goodForMs = 0;
    try {
      if (invalidated) this.#issuer?.cache.discard();
      const config = this.#source();
      const ca = config.ca && this.#ca(config.ca, config.origin);
      const issued = await this.#issue(config, ca);
      goodForMs = Math.min(RECHECK_MS, issued.expiresAt - Date.now());

      const next = assemble(config, ca, issued);
      if (!this.#credential || !isDeepStrictEqual(next, this.#credential)) this.#credential = next;
      return this.#credential;
    } finally {
      this.#recheckAt = performance.now() + Math.max(goodForMs, SOONEST_RECHECK_MS);
    }
  }

  async #issue(config: ClusterConfig, ca: string | undefined): Promise<IssuedCredential> {
    const { exec, oidc, eks, token, origin } = config;
    if (exec) return this.#cached(pluginCall(exec, config, ca), runPlugin);
    const keyPair = config.keyPair && this.#keyPair(config.keyPair, origin);
    if (oidc) {
      const { currentIdToken } = await import("./oidc.ts");
      return { ...(await this.#cached(oidc, () => currentIdToken(oidc, origin))), keyPair };
    }
    const bearer = eks ? eksToken(eks, Date.now()) : token && this.#token(token, origin);
    return { token: bearer, keyPair, expiresAt: Infinity };
  }

  /** Calls `issue` again only when its credential has expired, or the input has changed. */
  #cached<Input extends object>(
    input: Input,
    issue: (input: Input) => Promise<IssuedCredential>,
  ): Promise<IssuedCredential> {
    if (!this.#issuer || !isDeepStrictEqual(input, this.#issuer.input))
      this.#issuer = { input, cache: new CredentialCache(() => issue(input)) };
    return this.#issuer.cache.get();
  }
}

/** Returns the last value when the same files fail to load. They are rotated one at a time, and not always atomically. */
function keepingLastGood<Source, Value>(
  load: (source: Source, origin: string, checked?: Value) => Value,
): (source: Source, origin: string) => Value {
  let last: { source: Source; value: Value } | undefined;
  return (source, origin) => {
    try {
      last = { source, value: load(source, origin, last?.value) };
    } catch (error) {
      if (!last || !isDeepStrictEqual(source, last.source)) throw error;
    }
    return last.value;
  };
}

function assemble(config: ClusterConfig, ca: string | undefined, { token, keyPair }: IssuedCredential): Credential {
  const { server, proxyUrl, tlsServerName, basicAuth, impersonate } = config;
  const basic = basicAuth && Buffer.from(`${basicAuth.username}:${basicAuth.password}`).toString("base64");
  return {
    server,
    ...(proxyUrl && { proxyUrl }),
    tls: {
      ...(ca && { ca }),
      ...keyPair,
      ...(tlsServerName && { servername: tlsServerName }),
      rejectUnauthorized: !config.insecureSkipTlsVerify,
    },
    headers: {
      ...(basic && { authorization: `Basic ${basic}` }),
      ...(token && { authorization: `Bearer ${token}` }),
      ...(impersonate && impersonationHeaders(impersonate)),
    },
  };
}

function impersonationHeaders({ user, uid, groups, extra }: Impersonation): Credential["headers"] {
  // undici writes header values as Latin-1, and the API server reads UTF-8.
  const asBytes = (text: string): string => Buffer.from(text).toString("latin1");
  const headers: Credential["headers"] = { "impersonate-user": asBytes(user) };
  if (uid) headers["impersonate-uid"] = asBytes(uid);
  if (groups.length > 0) headers["impersonate-group"] = groups.map(asBytes);
  for (const [key, values] of Object.entries(extra)) {
    const escaped = asBytes(key).replace(/[^\w.-]/g, (byte) => `%${Buffer.from(byte, "latin1").toString("hex")}`);
    headers[`impersonate-extra-${escaped.toLowerCase()}`] = values.map(asBytes);
  }
  return headers;
}
