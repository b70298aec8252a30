import { LRUCache } from "lru-cache";
import { messageOf } from "../util/errors.ts";
import { timestamp } from "../util/time.ts";
import type { Cluster } from "./cache.ts";
import { ignoreStatus } from "./errors.ts";
import { EventBudget } from "./event-budget.ts";
import { fitName, sha256 } from "./objects.ts";
import { events } from "./resources.ts";
import type { Event, KubeObject, Resource } from "./types.ts";

export interface EventNote {
  readonly type: "Normal" | "Warning";
  readonly reason: string;
  readonly message: string;
}

export function warning(reason: string, message: string): EventNote {
  return { type: "Warning", reason, message };
}

const repeatAfterMs = 60_000;
const recreateAfterMs = 600_000;

/** One Event, and how often its note has been recorded. */
interface Series {
  readonly name: string;
  count: number;
  writtenAt: number;
}

type KindName = Pick<Resource, "apiVersion" | "kind">;

/**
 * Writes Events, no more of them than a kubelet would. A repeat raises the count of the first, at most once a minute.
 * A failed write is only logged.
 */
export class Recorder {
  readonly #cluster: Cluster;
  readonly #source: { component: string; host: string };
  readonly #budget = new EventBudget();
  readonly #series = new LRUCache<string, Series>({
    maxSize: 4096,
    sizeCalculation: () => 1,
  });

  constructor(cluster: Cluster, source: { component: string; host: string }) {
    this.#cluster = cluster;
    this.#source = source;
  }

  record(kind: KindName, object: KubeObject, note: EventNote): void {
    const now = Date.now();
    const series = this.#seriesOf(kind, object, note, (key) => `${now.toString(16)}${key.slice(0, 5)}`);
    series.count++;
    if (now - series.writtenAt < repeatAfterMs) return;
    if (this.#budget.take(identityOf(kind, object), note.type, now) !== "taken") return;
    const repeated = series.writtenAt > 0;
    series.writtenAt = now;
    this.#send(kind, object, note, series, repeated);
  }

  /** For a note with a fixed text. Its Event has a fixed name, so the object has just one, even after a restart. */
  recordOnce(kind: KindName, object: KubeObject, note: EventNote): void {
    const now = Date.now();
    const series = this.#seriesOf(kind, object, note, (key) => key.slice(0, 16));
    // The server refuses the Event while it exists, and takes it once it has expired.
    if (now - series.writtenAt < recreateAfterMs) return;
    series.writtenAt = now;
    this.#send(kind, object, note, { ...series, count: 1 }, false);
  }

  #seriesOf(kind: KindName, object: KubeObject, note: EventNote, suffixOf: (key: string) => string): Series {
    const key = sha256(`${identityOf(kind, object)} ${note.reason} ${note.message}`);
    const series = this.#series.get(key) ?? {
      name: `${fitName(object.metadata.name, 230)}.${suffixOf(key)}`,
      count: 0,
      writtenAt: 0,
    };
    this.#series.set(key, series);
    return series;
  }

  #send(kind: KindName, { metadata }: KubeObject, note: EventNote, series: Series, repeated: boolean): void {
    const { namespace, name, uid } = metadata;
    const event: Event = {
      metadata: { namespace: namespace ?? "default", name: series.name },
      involvedObject: { apiVersion: kind.apiVersion, kind: kind.kind, namespace, name, uid },
      ...note,
      message: note.message.slice(0, 1024),
      source: this.#source,
      reportingComponent: this.#source.component,
      reportingInstance: this.#source.host,
      count: series.count,
      firstTimestamp: timestamp(series.writtenAt),
      lastTimestamp: timestamp(series.writtenAt),
    };
    this.#write(event, repeated).catch((error: unknown) => {
      this.#cluster.log.debug({ reason: note.reason }, `could not record an event: ${messageOf(error)}`);
    });
  }

  async #write(event: Event, repeated: boolean): Promise<void> {
    const { client } = this.#cluster;
    const { count, lastTimestamp } = event;
    if (repeated && (await ignoreStatus(client.patch(events, event.metadata, "merge", { count, lastTimestamp }), 404)))
      return;
    await client.create(events, event);
  }
}

function identityOf({ kind }: KindName, { metadata: { namespace, name, uid } }: KubeObject): string {
  return `${kind} ${namespace} ${name} ${uid}`;
}
