import type { ReplicatedKind } from "../../api/controller-settings.ts";
import { finalizers } from "../../api/peering-names.ts";
import { namespaceMaps, renews, resourceSlices } from "../../api/resources.ts";
import { Cache } from "../../kube/cache.ts";
import type { Client } from "../../kube/client.ts";
import type { ClusterConfig } from "../../kube/config/cluster-config.ts";
import { selectorOf } from "../../kube/objects.ts";
import { resource } from "../../kube/resources.ts";
import type { Resource } from "../../kube/types.ts";
import { startReflection } from "../../reflect/engine.ts";
import { messageOf } from "../../util/errors.ts";
import { Live } from "../../util/live.ts";
import { childOf } from "../../util/signals.ts";
import { backoffMs, pause } from "../../util/time.ts";
import type { PeeringContext } from "../context.ts";
import { replicaLabels, replicatedKind, type LinkState, type Replicable } from "./kind.ts";

/** Replicates objects from one tenant namespace to a peer's. */
export class Link {
  readonly client: Client;
  readonly state: Live<LinkState>;
  readonly sources: Cache<Replicable>[] = [];
  config: ClusterConfig;
  readonly #context: PeeringContext;
  readonly #life: AbortController;
  readonly #home: Client;
  readonly #onChange: () => void;

  /** `onChange` hears of each change to a source. */
  constructor(context: PeeringContext, state: LinkState, config: ClusterConfig, onChange: () => void) {
    this.#context = context;
    this.config = config;
    this.state = new Live(state);
    this.#onChange = onChange;
    this.#life = childOf(context.client.transport.signal);
    this.#home = context.connect(this.#life.signal);
    this.client = context.connect(this.#life.signal, { id: state.peerId, config: () => this.config });
    for (const builtIn of [namespaceMaps, resourceSlices, renews]) {
      this.#replicate(builtIn, { ownership: "Shared", phase: "Authenticated" }, true);
    }
    for (const kind of context.settings.replicatedKinds) void this.#replicateOnceServed(kind);
  }

  server(): string {
    return this.config.server;
  }

  stop(): void {
    this.#life.abort(new Error("the link has ended"));
  }

  /** Whether any source may still have a replica that only this link can remove. */
  isNeeded(): boolean {
    const [namespace] = this.state.value.mapping.sourceNamespaces;
    return this.sources.some((cache) => cache.state(namespace) === "loading" || cache.list().some(awaitsReplica));
  }

  async #replicateOnceServed(kind: ReplicatedKind): Promise<void> {
    const { apiVersion, plural } = kind;
    const { signal } = this.#life;
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        const { resources } = await this.#home.request<{
          resources: { name: string; kind: string; namespaced: boolean }[];
        }>({ method: "GET", path: `/apis/${apiVersion}` });
        const found = resources.find(({ name, namespaced }) => name === plural && namespaced);
        if (!found) throw new Error("this cluster has no such namespaced kind");
        return this.#replicate(
          resource(apiVersion, found.kind, plural),
          kind,
          resources.some(({ name }) => name === `${plural}/status`),
        );
      } catch (error) {
        this.#context.log[failures === 1 ? "warn" : "debug"](
          `${apiVersion}/${plural} is not replicated yet: ${messageOf(error)}`,
        );
        await pause(backoffMs(failures, 500, 30_000), signal);
      }
    }
  }

  #replicate(
    kind: Resource<Replicable>,
    rules: Pick<ReplicatedKind, "ownership" | "phase">,
    hasStatusSubresource: boolean,
  ): void {
    const { log, recorder } = this.#context;
    const { homeId, peerId } = this.state.value;
    const ownerLabels = replicaLabels(homeId);
    const source = new Cache({ client: this.#home, log }, kind, { without: `no ${kind.kind} is replicated` });
    const target = new Cache({ client: this.client, log }, kind, { labelSelector: selectorOf(ownerLabels) });
    this.sources.push(source);
    source.onChange(this.#onChange);
    source.onState(this.#onChange);
    startReflection({
      kind: replicatedKind({ ...rules, source, target, hasStatusSubresource, state: () => this.state.value }),
      source,
      target,
      ownerLabels,
      context: this.state,
      holder: peerId,
      recorder,
      workers: 2,
      log,
    });
  }
}

function awaitsReplica({ metadata }: Replicable): boolean {
  return !!metadata.finalizers?.includes(finalizers.replica);
}
