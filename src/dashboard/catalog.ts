import { Rejection } from "../http/call.ts";
import { Cache, type Cluster } from "../kube/cache.ts";
import { WorkQueue } from "../kube/queue.ts";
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

/** The kinds that the cluster serves. Anyone may read discovery, while reading CRDs takes a right. */
export class Catalog {
  readonly #cluster: Cluster;
  readonly #kinds = new Live<ReadonlyMap<KindId, KindInfo> | Problem | undefined>(undefined);
  readonly #queue: WorkQueue;
  #changedAt = 0;

  constructor(cluster: Cluster) {
    const { client, log } = (this.#cluster = cluster);
    const { signal } = client.transport;
    this.#queue = new WorkQueue({
      name: "kinds",
      workers: 1,
      log,
      signal,
      longestBackoffMs: 2000,
      reconcile: () => this.#read(),
    });
  }

  start(): this {
    const watched = new Cache(this.#cluster, definitions, { metadataOnly: true, optional: true }).start();
    watched.onChange(() => {
      this.#changedAt = Date.now();
      this.#queue.addAfter("/", afterChange.rereadMs / 2);
    });
    this.#queue.add("/");
    return this;
  }

  async find(id: KindId): Promise<KindInfo> {
    const known = (): KindInfo | undefined =>
      this.#kinds.value instanceof Map ? (this.#kinds.value.get(id) as KindInfo | undefined) : undefined;
    if (!known()) await this.#queue.flush("/");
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

  async #read(): Promise<void> {
    const { client } = this.#cluster;
    try {
      const lists = await Promise.all(
        ["/api", "/apis"].map((path) => client.request<Discovery>({ method: "GET", path, headers: { accept } })),
      );
      // The preferred version comes first, and so must be put last.
      this.#kinds.set(
        new Map(
          lists
            .flatMap(kindsIn)
            .toReversed()
            .map((kind) => [kind.id, kind]),
        ),
      );
      this.#queue.addAfter("/", Date.now() < this.#changedAt + afterChange.forMs ? afterChange.rereadMs : rereadMs);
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
