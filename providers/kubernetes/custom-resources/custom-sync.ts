import { isDeepStrictEqual } from "node:util";
import { nameOf, type ImportRule, type KindRule, type Patch, type SyncRules } from "../../../src/api/sync-rules.ts";
import { referencesIn } from "../../../src/custom-resources/patches.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import type { NamespacedRef, Ref } from "../../../src/kube/objects.ts";
import { configMaps, secrets } from "../../../src/kube/resources.ts";
import type { KubeObject, Resource } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import { derive, Live } from "../../../src/util/live.ts";
import { childOf, onAbort } from "../../../src/util/signals.ts";
import type { Subjects } from "../dependencies/events-home.ts";
import type { Outgoing } from "../dependencies/outgoing.ts";
import { followDefinition, type Served } from "./definition.ts";
import { startExport } from "./exports.ts";
import { startImport } from "./imports.ts";
import { MadeObjects } from "./made.ts";
import { reportNotSynced, scoped, type Scope } from "./scope.ts";

interface Secrets {
  enqueue(ref: NamespacedRef): void;
  enqueueAll(namespace?: string): void;
  twinOf(ref: Ref): unknown;
}

interface Referrer {
  readonly has: (secret: Ref) => boolean;
  readonly isLoading: (namespace: string | undefined) => boolean;
}

/** One running part of the sync. It is restarted when its input changes. */
type Part = [input: unknown, start: (scope: Scope) => void];

const builtIn = (resource: Resource): Served => ({ resource, hasStatusSubresource: false });

/** Runs what the sync configuration asks for, each kind apart from the others. */
export class CustomSync {
  /** Every custom kind that has been synced in this term. */
  readonly syncedKinds = new Live<readonly Resource[]>([]);
  readonly #outgoing: Outgoing;
  readonly #secrets: () => Secrets | undefined;
  readonly #made = new MadeObjects();
  readonly #referrers = new Set<Referrer>();
  readonly #running = new Map<string, { input: unknown; life: AbortController }>();
  /** For each imported kind, the namespaces at home that it has been mapped to. */
  readonly #importNamespaces = new Map<string, string[]>();
  #followEvents: ((subjects: Subjects) => void) | undefined;

  constructor(outgoing: Outgoing, secretsReflection: () => Secrets | undefined) {
    this.#outgoing = outgoing;
    this.#secrets = secretsReflection;
  }

  start(followEvents: ((subjects: Subjects) => void) | undefined): void {
    const { syncContext, home } = this.#outgoing.options;
    const { signal } = home.client.transport;
    this.#followEvents = followEvents;
    derive([syncContext], () => syncContext.value.rules, signal).follow((rules) =>
      this.#run(this.#partsOf(rules), signal),
    );
  }

  /** Whether a reference patch names this Secret. One that has a copy keeps it until that is known. */
  needsSecret(secret: Ref): boolean {
    return [...this.#referrers].some(
      ({ has, isLoading }) => has(secret) || (isLoading(secret.namespace) && !!this.#secrets()?.twinOf(secret)),
    );
  }

  #partsOf({ builtIn: patched, exports, imports }: SyncRules): Map<string, Part> {
    const parts = new Map<string, Part>();
    for (const source of this.#outgoing.builtInSources) {
      const { plural } = source.resource;
      const rule = patched[plural];
      if (rule?.enabled) parts.set(plural, [rule, (scope) => this.#followSecrets(scope, source, rule.patches)]);
    }
    for (const rule of exports) parts.set(`out ${nameOf(rule)}`, [rule, (scope) => this.#export(scope, rule)]);
    for (const rule of imports) parts.set(`home ${nameOf(rule)}`, [rule, (scope) => this.#import(scope, rule)]);
    for (const resource of exports.length > 0 ? [secrets, configMaps] : [])
      parts.set(`made ${resource.plural}`, [true, (scope) => this.#made.addKind(scope, builtIn(resource))]);
    return parts;
  }

  #run(parts: ReadonlyMap<string, Part>, signal: AbortSignal): void {
    for (const [key, { input, life }] of this.#running) {
      if (isDeepStrictEqual(parts.get(key)?.[0], input)) continue;
      life.abort();
      this.#running.delete(key);
    }
    for (const [key, [input, start]] of parts) {
      if (this.#running.has(key)) continue;
      const life = childOf(signal);
      this.#running.set(key, { input, life });
      start(scoped(this.#outgoing.options, life.signal));
    }
  }

  #export(whole: Scope, rule: KindRule): void {
    const { subjects } = this.#outgoing;
    let isRunning = false;
    const refers = rule.patches.some(({ mode }) => mode === "reference");
    if (refers) this.#addReferrer(whole, { has: () => false, isLoading: () => !isRunning });
    this.#whileServed(whole, rule, "Namespaced", (scope, served) => {
      const running = startExport(scope, this.#outgoing, rule, served);
      const { source, target, reflection, resource } = running;
      this.#followSecrets(scope, source, rule.patches);
      // Copies that were made before a right was taken away still need their Secrets.
      if (refers)
        this.#addReferrer(scope, { has: () => false, isLoading: (namespace) => source.state(namespace) !== "ready" });
      this.#made.addClaimant(scope, running);
      this.#made.addKind(scope, served);
      const key = `${resource.apiVersion} ${resource.kind}`;
      const ofKind: Subjects = { source, target, sourceOf: (twin) => reflection.sourceOf(twin) };
      subjects.set(key, ofKind);
      this.#followEvents?.(ofKind);
      isRunning = true;
      onAbort(scope.signal, () => {
        isRunning = false;
        subjects.delete(key);
      });
    });
  }

  #import(whole: Scope, rule: ImportRule): void {
    const former = this.#importNamespaces.get(nameOf(rule)) ?? [];
    this.#importNamespaces.set(nameOf(rule), [...new Set([...former, ...rule.mappings.map(({ to }) => to.namespace)])]);
    const start = (scope: Scope, served: Served): void => startImport(scope, rule, served, former);
    if (!rule.group) start(whole, builtIn(rule.plural === secrets.plural ? secrets : configMaps));
    else this.#whileServed(whole, rule, rule.mappings.length > 0 ? "Namespaced" : "Cluster", start);
  }

  #whileServed(
    whole: Scope,
    rule: KindRule,
    needed: "Cluster" | "Namespaced",
    start: (scope: Scope, served: Served) => void,
  ): void {
    let life: AbortController | undefined;
    followDefinition(whole, rule, needed).follow((availability) => {
      life?.abort();
      if (typeof availability === "string") return;
      if ("obstacle" in availability) return reportNotSynced(whole, nameOf(rule), availability.obstacle);
      const { resource } = availability;
      whole.home.log.info(`syncing ${nameOf(rule)} as ${resource.apiVersion}`);
      const known = this.syncedKinds.value;
      if (!known.some((each) => isDeepStrictEqual(each, resource))) this.syncedKinds.set([...known, resource]);
      life = childOf(whole.signal);
      start(scoped(whole, life.signal), availability);
    }, whole.signal);
  }

  #followSecrets(
    scope: Scope,
    source: Pick<Cache<KubeObject>, "list" | "onChange" | "onNamespaceDropped" | "state" | "onState">,
    patches: readonly Patch[],
  ): void {
    const namesIn = (object: KubeObject): string[] =>
      referencesIn(object, patches).flatMap(({ group, kind, namespace, name }) =>
        !group && kind === secrets.kind && namespace === object.metadata.namespace ? [name] : [],
      );
    const count = new ReferenceCount(source, namesIn, (ref) => this.#secrets()?.enqueue(ref), scope.signal);
    source.onState((namespace) => this.#secrets()?.enqueueAll(namespace), scope.signal);
    this.#addReferrer(scope, {
      has: (secret) => count.has(secret),
      isLoading: (namespace) => source.state(namespace) === "loading",
    });
  }

  #addReferrer({ signal }: Scope, referrer: Referrer): void {
    this.#referrers.add(referrer);
    onAbort(signal, () => this.#referrers.delete(referrer));
  }
}
