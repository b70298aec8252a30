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
const restoreAfterMs = 600_000;

interface Seen {
  readonly name: string;
  count: number;
  writtenAt: number;
}

type KindName = Pick<Resource, "apiVersion" | "kind">;

/**
 * Writes Events, no more of them than a kubelet would. A repeat raises the count of the first, at most once a minute.
 * Failures cost only the Event.
 */
export class Recorder {
  readonly #cluster: Cluster;
  readonly #source: { component: string; host: string };
  readonly #budget = new EventBudget();
  readonly #seen = new LRUCache<string, Seen>({
    maxSize: 4096,
    sizeCalculation: () => 1,
  });

  constructor(cluster: Cluster, source: { component: string; host: string }) {
    this.#cluster = cluster;
    this.#source = source;
  }

  record(kind: KindName, object: KubeObject, notice: EventNote): void {
    const now = Date.now();
    const seen = this.#entry(kind, object, notice, (key) => `${now.toString(16)}${key.slice(0, 5)}`);
    seen.count++;
    if (now - seen.writtenAt < repeatAfterMs) return;
    if (this.#budget.take(identityOf(kind, object), notice.type, now) !== "taken") return;
    const repeated = seen.writtenAt > 0;
    seen.writtenAt = now;
    this.#send(kind, object, notice, seen, repeated);
  }

  /** For a notice with a fixed text. Its Event has a fixed name, so the object has just one, even after a restart. */
  recordOnce(kind: KindName, object: KubeObject, notice: EventNote): void {
    const now = Date.now();
    const seen = this.#entry(kind, object, notice, (key) => key.slice(0, 16));
    // The server refuses the Event while it exists, and takes it once it has expired.
    if (now - seen.writtenAt < restoreAfterMs) return;
    seen.writtenAt = now;
    this.#send(kind, object, notice, { ...seen, count: 1 }, false);
  }

  #entry(kind: KindName, object: KubeObject, notice: EventNote, suffixOf: (key: string) => string): Seen {
    const key = sha256(`${identityOf(kind, object)} ${notice.reason} ${notice.message}`);
    const seen = this.#seen.get(key) ?? {
      name: `${fitName(object.metadata.name, 230)}.${suffixOf(key)}`,
      count: 0,
      writtenAt: 0,
    };
    this.#seen.set(key, seen);
    return seen;
  }

  #send(kind: KindName, { metadata }: KubeObject, notice: EventNote, seen: Seen, repeated: boolean): void {
    const { namespace, name, uid } = metadata;
    const event: Event = {
      metadata: { namespace: namespace ?? "default", name: seen.name },
      involvedObject: { apiVersion: kind.apiVersion, kind: kind.kind, namespace, name, uid },
      ...notice,
      message: notice.message.slice(0, 1024),
      source: this.#source,
      reportingComponent: this.#source.component,
      reportingInstance: this.#source.host,
      count: seen.count,
      firstTimestamp: timestamp(seen.writtenAt),
      lastTimestamp: timestamp(seen.writtenAt),
    };
    this.#write(event, repeated).catch((error: unknown) => {
      this.#cluster.log.debug({ reason: notice.reason }, `could not record an event: ${messageOf(error)}`);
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
