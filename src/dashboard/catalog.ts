import { Rejection } from "../http/call.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { singleKey, startController, type Controller } from "../kube/controller.ts";
import { definitions } from "../kube/resources.ts";
import { Live } from "../util/live.ts";
import { problemOf, type Feed } from "./feed.ts";
import type { KindId, KindInfo, Problem } from "./protocol.ts";

interface Discovery {
  items?: {
    metadata?: { name?: string };
    versions?: {
      version: string;
      resources?: {
        resource: string;
        singularResource?: string;
        responseKind?: { kind?: string };
        scope: string;
        shortNames?: string[];
        verbs?: string[];
      }[];
    }[];
  }[];
}

const accept = "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList";
const rereadMs = 30_000;
/** Discovery learns of a CRD some time after it is stored, so it is read often for a while after each change. */
const afterChange = { forMs: 10_000, rereadMs: 1000 };

/** The kinds that the cluster serves. Anyone may read discovery, while reading CRDs needs a permission. */
export class Catalog {
  readonly #cluster: Cluster;
  readonly #kinds = new Live<ReadonlyMap<KindId, KindInfo> | Problem | undefined>(undefined);
  readonly #controller: Controller;
  #changedAt = 0;

  /** Starts to read discovery, until the cluster's client ends. */
  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    const options = { name: "kinds", workers: 1, longestBackoffMs: 2000, keys: singleKey };
    this.#controller = startController(cluster, { ...options, reconcile: () => this.#reconcile() });
    new Cache(cluster, definitions, { metadataOnly: true, optional: true }).start().onChange(() => {
      this.#changedAt = Date.now();
      this.#controller.enqueueAt({ name: "" }, this.#changedAt + afterChange.rereadMs / 2);
    });
  }

  async find(id: KindId): Promise<KindInfo> {
    const known = (): KindInfo | undefined =>
      this.#kinds.value instanceof Map ? (this.#kinds.value.get(id) as KindInfo | undefined) : undefined;
    if (!known()) await this.#controller.flush({ name: "" });
    const kind = known();
    if (!kind) throw new Rejection(404, `this cluster has no kind ${id}`);
    return kind;
  }

  show(feed: Feed<KindInfo>, signal: AbortSignal): void {
    let shown: ReadonlyMap<KindId, KindInfo> = new Map();
    this.#kinds.follow((kinds) => {
      if (!kinds || "code" in kinds) return feed.setState(kinds ?? "loading");
      for (const id of shown.keys()) if (!kinds.has(id)) feed.drop(id);
      for (const [id, kind] of (shown = kinds)) feed.put(id, kind);
      feed.setState("ready");
    }, signal);
  }

  async #reconcile(): Promise<number> {
    const { client } = this.#cluster;
    try {
      const lists = await Promise.all(
        ["/api", "/apis"].map((path) => client.request<Discovery>({ method: "GET", path, headers: { accept } })),
      );
      // The preferred version is listed first, and the last entry of a Map wins.
      const kinds = lists.flatMap(kindsIn).toReversed();
      this.#kinds.set(new Map(kinds.map((kind) => [kind.id, kind])));
      return Date.now() + (Date.now() < this.#changedAt + afterChange.forMs ? afterChange.rereadMs : rereadMs);
    } catch (error) {
      if (!(this.#kinds.value instanceof Map)) this.#kinds.set(problemOf(error));
      throw error;
    }
  }
}

function kindsIn({ items = [] }: Discovery): KindInfo[] {
  return items.flatMap(({ metadata: { name: group = "" } = {}, versions = [] }) =>
    versions.flatMap(({ version, resources = [] }) =>
      resources.flatMap(({ resource: plural, singularResource, responseKind, scope, shortNames = [], verbs = [] }) => {
        const kind = responseKind?.kind;
        if (!kind || !verbs.includes("watch")) return [];
        const [id, apiVersion] = group ? [`${plural}.${group}`, `${group}/${version}`] : [plural, version];
        const singular = singularResource || kind.toLowerCase();
        return { id, apiVersion, group, kind, plural, singular, shortNames, namespaced: scope === "Namespaced", verbs };
      }),
    ),
  );
}
