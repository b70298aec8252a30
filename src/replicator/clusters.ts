import { isDeepStrictEqual } from "node:util";
import { detectorName, kubeconfigKey, kubeconfigSecret, primaryContext, primaryName } from "../api/replicator-names.ts";
import { Cache } from "../kube/cache.ts";
import { Client } from "../kube/client.ts";
import { Credentials } from "../kube/config/credentials.ts";
import type { ContextNames } from "../kube/config/kubeconfig-context.ts";
import { parseUntrustedContexts, type ParsedContext } from "../kube/config/kubeconfig.ts";
import type { ControllerContext } from "../kube/controller.ts";
import { keyOf } from "../kube/objects.ts";
import { warning } from "../kube/recorder.ts";
import { secrets } from "../kube/resources.ts";
import type { Secret } from "../kube/types.ts";
import { InputError } from "../util/errors.ts";
import { childOf, listen } from "../util/signals.ts";
import { TargetCluster, type Problem } from "./cluster.ts";

export interface Entry extends ContextNames {
  readonly target: TargetCluster | Problem;
}

interface Secondary extends Entry {
  readonly parsed: ParsedContext;
  readonly life?: AbortController;
}

const origin = `Secret ${keyOf(kubeconfigSecret)}`;

/** The primary, and one cluster for each context in the kubeconfig Secret. */
export class TargetClusters {
  readonly secret: Cache<Secret>;
  /** Why the Secret cannot be parsed. While this is set, a cluster that is missing here may still be in the Secret. */
  fault: string | undefined;
  readonly #control: ControllerContext;
  readonly #primaryId: string;
  readonly #allowedCommands: readonly string[];
  readonly #primary: Entry & { target: TargetCluster };
  readonly #secondaries = new Map<string, Secondary>();
  readonly #listeners = new Set<(name: string) => void>();

  constructor(control: ControllerContext, primaryId: string, allowedCommands: readonly string[]) {
    this.#control = control;
    this.#primaryId = primaryId;
    this.#allowedCommands = allowedCommands;
    const { namespace, name } = kubeconfigSecret;
    this.secret = new Cache(control, secrets, { namespace, fieldSelector: `metadata.name=${name}` });
    this.#primary = { ...primaryContext, target: new TargetCluster(primaryName, control, primaryId) };
  }

  start(): void {
    this.#startTarget(this.#primary.target);
    this.secret.onChange(({ object, removed }) => this.#read(removed ? undefined : object));
    this.secret.start();
  }

  get(name: string): Entry | undefined {
    return name === primaryName ? this.#primary : this.#secondaries.get(name);
  }

  names(): string[] {
    return [primaryName, ...this.#secondaries.keys()];
  }

  /** Calls the listener when a cluster is added or removed, or its credential or state changes. */
  onChange(listener: (name: string) => void, until: AbortSignal): void {
    listen(this.#listeners, listener, until);
  }

  #read(secret: Secret | undefined): void {
    const wanted = new Map<string, ParsedContext>();
    const hadFault = this.fault;
    try {
      for (const parsed of contextsIn(secret, this.#allowedCommands).toReversed())
        wanted.set(detectorName(parsed), parsed);
      this.fault = undefined;
    } catch (error) {
      if (!secret || !(error instanceof InputError)) throw error;
      this.fault = error.message;
      const message = `${error.message}; the clusters stay as they were`;
      this.#control.log.warn(message);
      this.#control.recorder.record(secrets, secret, warning("InvalidKubeconfig", message));
      return this.#announce(primaryName);
    }
    // plumber stores the primary's own credential here. We have one already.
    wanted.delete(primaryName);
    for (const name of new Set([...this.#secondaries.keys(), ...wanted.keys()])) this.#set(name, wanted.get(name));
    if (hadFault) this.#announce(primaryName);
  }

  #set(name: string, parsed: ParsedContext | undefined): void {
    const before = this.#secondaries.get(name);
    if (isDeepStrictEqual(before?.parsed, parsed)) return;
    before?.life?.abort();
    this.#secondaries.delete(name);
    if (!parsed) return this.#announce(name);
    const { config, ...names } = parsed;
    if (config instanceof InputError) {
      const target = { reason: "InvalidKubeconfig", message: config.message };
      this.#secondaries.set(name, { ...names, parsed, target });
      return this.#announce(name);
    }
    const life = childOf(this.#control.client.transport.signal);
    const options = { credentials: new Credentials(() => config), signal: life.signal, timeoutMs: 15_000 };
    const target = new TargetCluster(
      name,
      { client: new Client(name, options), log: this.#control.log },
      this.#primaryId,
    );
    this.#secondaries.set(name, { ...names, parsed, target, life });
    this.#startTarget(target);
  }

  #startTarget(target: TargetCluster): void {
    target.onState(() => this.#announce(target.name));
    target.start();
  }

  #announce(name: string): void {
    for (const listener of this.#listeners) listener(name);
  }
}

function contextsIn(secret: Secret | undefined, allowedCommands: readonly string[]): ParsedContext[] {
  if (!secret) return [];
  const encoded = secret.data?.[kubeconfigKey];
  if (!encoded) throw new InputError(`${origin} has no kubeconfig under the key "${kubeconfigKey}"`);
  return parseUntrustedContexts(Buffer.from(encoded, "base64"), origin, allowedCommands);
}
