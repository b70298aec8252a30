import { LRUCache } from "lru-cache";
import type { Cluster } from "./cache.ts";
import { messageOf, unless } from "./errors.ts";
import { fitName, sha256 } from "./objects.ts";
import { events } from "./resources.ts";
import { timestamp } from "./time.ts";
import type { Event, KubeObject, Resource } from "./types.ts";

export interface Notice {
  readonly type: "Normal" | "Warning";
  readonly reason: string;
  readonly message: string;
}

export function warning(reason: string, message: string): Notice {
  return { type: "Warning", reason, message };
}

const repeatAfterMs = 60_000;

/** Writes Events. A repeat raises the count of the first, at most once a minute. Failures cost only the Event. */
export class Recorder {
  readonly #cluster: Cluster;
  readonly #source: { component: string; host: string };
  readonly #seen = new LRUCache<string, { name: string; count: number; writtenAt: number }>({
    maxSize: 4096,
    sizeCalculation: () => 1,
  });

  constructor(cluster: Cluster, source: { component: string; host: string }) {
    this.#cluster = cluster;
    this.#source = source;
  }

  record(kind: Resource, object: KubeObject, notice: Notice): void {
    const now = Date.now();
    const { namespace, name, uid } = object.metadata;
    const key = sha256(`${kind.kind} ${namespace} ${name} ${uid} ${notice.reason} ${notice.message}`);
    const seen = this.#seen.get(key) ?? {
      name: `${fitName(name, 230)}.${now.toString(16)}${key.slice(0, 5)}`,
      count: 0,
      writtenAt: 0,
    };
    this.#seen.set(key, seen);
    seen.count++;
    if (now - seen.writtenAt < repeatAfterMs) return;
    const repeated = seen.writtenAt > 0;
    seen.writtenAt = now;

    const event: Event = {
      metadata: { namespace: namespace ?? "default", name: seen.name },
      involvedObject: { apiVersion: kind.apiVersion, kind: kind.kind, namespace, name, uid },
      ...notice,
      message: notice.message.slice(0, 1024),
      source: this.#source,
      reportingComponent: this.#source.component,
      reportingInstance: this.#source.host,
      count: seen.count,
      firstTimestamp: timestamp(now),
      lastTimestamp: timestamp(now),
    };
    this.#write(event, repeated).catch((error: unknown) => {
      this.#cluster.log.debug({ reason: notice.reason }, `could not record an event: ${messageOf(error)}`);
    });
  }

  async #write(event: Event, repeated: boolean): Promise<void> {
    const { client } = this.#cluster;
    const { count, lastTimestamp } = event;
    if (repeated && (await unless(client.patch(events, event.metadata, "merge", { count, lastTimestamp }), 404)))
      return;
    await client.create(events, event);
  }
}
