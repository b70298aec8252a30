import { isDeepStrictEqual } from "node:util";
import { nameOf, type ImportRule, type KindRule, type Patch, type SyncRules } from "../../../src/api/sync-rules.ts";
import { referencesIn } from "../../../src/custom-resources/patches.ts";
import { configMaps, secrets } from "../../../src/kube/resources.ts";
import type { KubeObject, Resource } from "../../../src/kube/types.ts";
import { derive, Live } from "../../../src/util/live.ts";
import { childOf, onAbort } from "../../../src/util/signals.ts";
import type { FollowEvents } from "../dependencies/events-home.ts";
import type { Outgoing, SourceCache } from "../dependencies/outgoing.ts";
import type { SecretUsers } from "../dependencies/secrets.ts";
import { followDefinition, type Served } from "./definition.ts";
import { startExport, type Export } from "./exports.ts";
import { GeneratedObjects } from "./generated-objects.ts";
import { startImport } from "./imports.ts";
import { reportNotSynced, syncPart, type SyncPart } from "./sync-part.ts";

/** How the sync is tied to the built-in kinds. */
interface BuiltInKinds {
  readonly sources: readonly SourceCache[];
  readonly secretUsers: SecretUsers;
  readonly followEvents: FollowEvents | undefined;
}

/** One running part of the sync. It is restarted when its input changes. */
type PartStarter = [input: unknown, start: (scope: SyncPart) => void];

const builtIn = (resource: Resource): Served => ({ resource, hasStatusSubresource: false });

/** Runs what the sync configuration asks for, each kind apart from the others. */
export class CustomSync {
  /** Every custom kind that has been synced since this replica became the leader. */
  readonly syncedKinds = new Live<readonly Resource[]>([]);
  readonly #outgoing: Outgoing;
  readonly #builtIn: BuiltInKinds;
  readonly #generated = new GeneratedObjects();
  readonly #exports = new Set<Export>();
  readonly #running = new Map<string, { input: unknown; life: AbortController }>();
  /** For each imported kind, the namespaces at home that it has been mapped to. */
  readonly #importNamespaces = new Map<string, string[]>();

  constructor(outgoing: Outgoing, builtInKinds: BuiltInKinds) {
    this.#outgoing = outgoing;
    this.#builtIn = builtInKinds;
    const { syncContext, home } = outgoing.options;
    const { signal } = home.client.transport;
    derive([syncContext], () => syncContext.value.rules, signal).follow((rules) =>
      this.#run(this.#partsOf(rules), signal),
    );
  }

  enqueueAll(): void {
    for (const { reflection } of this.#exports) reflection.enqueueAll();
  }

  #partsOf({ builtIn: patched, exports, imports }: SyncRules): Map<string, PartStarter> {
    const parts = new Map<string, PartStarter>();
    for (const source of this.#builtIn.sources) {
      const { plural } = source.resource;
      const rule = patched[plural];
      if (rule?.enabled) parts.set(plural, [rule, (scope) => this.#followSecrets(scope, source, rule.patches)]);
    }
    for (const rule of exports) parts.set(`out ${nameOf(rule)}`, [rule, (scope) => this.#export(scope, rule)]);
    for (const rule of imports) parts.set(`home ${nameOf(rule)}`, [rule, (scope) => this.#import(scope, rule)]);
    for (const resource of exports.length > 0 ? [secrets, configMaps] : [])
      parts.set(`made ${resource.plural}`, [true, (scope) => this.#generated.addKind(scope, builtIn(resource))]);
    return parts;
  }

  #run(parts: ReadonlyMap<string, PartStarter>, signal: AbortSignal): void {
    for (const [key, { input, life }] of this.#running) {
      if (isDeepStrictEqual(parts.get(key)?.[0], input)) continue;
      life.abort();
      this.#running.delete(key);
    }
    for (const [key, [input, start]] of parts) {
      if (this.#running.has(key)) continue;
      const life = childOf(signal);
      this.#running.set(key, { input, life });
      start(syncPart(this.#outgoing.options, life.signal));
    }
  }

  #export(whole: SyncPart, rule: KindRule): void {
    const { secretUsers, followEvents } = this.#builtIn;
    let isRunning = false;
    const refers = rule.patches.some(({ mode }) => mode === "reference");
    if (refers) secretUsers.add({ isLoading: () => !isRunning }, whole.signal);
    this.#whileServed(whole, rule, "Namespaced", (scope, served) => {
      const running = startExport(scope, this.#outgoing, rule, served);
      const { source } = running;
      this.#followSecrets(scope, source, rule.patches);
      // Copies that were made before a right was taken away still need their Secrets.
      if (refers) secretUsers.add({ isLoading: (namespace) => source.state(namespace) !== "ready" }, scope.signal);
      this.#generated.addOwnerKind(scope, running);
      this.#generated.addKind(scope, served);
      followEvents?.(running, scope.signal);
      this.#exports.add(running);
      isRunning = true;
      onAbort(scope.signal, () => {
        isRunning = false;
        this.#exports.delete(running);
      });
    });
  }

  #import(whole: SyncPart, rule: ImportRule): void {
    const former = this.#importNamespaces.get(nameOf(rule)) ?? [];
    this.#importNamespaces.set(nameOf(rule), [...new Set([...former, ...rule.mappings.map(({ to }) => to.namespace)])]);
    const start = (scope: SyncPart, served: Served): void => startImport(scope, rule, served, former);
    if (!rule.group) start(whole, builtIn(rule.plural === secrets.plural ? secrets : configMaps));
    else this.#whileServed(whole, rule, rule.mappings.length > 0 ? "Namespaced" : "Cluster", start);
  }

  #whileServed(
    whole: SyncPart,
    rule: KindRule,
    needed: "Cluster" | "Namespaced",
    start: (scope: SyncPart, served: Served) => void,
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
      start(syncPart(whole, life.signal), availability);
    }, whole.signal);
  }

  #followSecrets(scope: SyncPart, source: SourceCache, patches: readonly Patch[]): void {
    const namesIn = (object: KubeObject): string[] =>
      referencesIn(object, patches).flatMap(({ group, kind, namespace, name }) =>
        !group && kind === secrets.kind && namespace === object.metadata.namespace ? [name] : [],
      );
    this.#builtIn.secretUsers.track(source, namesIn, scope.signal);
  }
}
