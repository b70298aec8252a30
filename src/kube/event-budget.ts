/** A token bucket: `burst` writes at once, and then one each `everyMs`. */
interface Rate {
  readonly burst: number;
  readonly everyMs: number;
}

/** The limit for one object, as in a kubelet's recorder. Warnings and other Events are counted separately. */
export const objectRate: Rate = { burst: 25, everyMs: 300_000 };
/** Starting a pod takes about four Events for each container. */
const totalRate: Rate = { burst: 15_000, everyMs: 200 };

const pruneEveryMs = 60_000;

/** Limits the writes of Events, for each object and for all together. */
export class EventBudget {
  /** A bucket is kept as the time at which it will be full again, so a full one needs no entry. */
  readonly #fullAt = new Map<string, number>();
  #totalFullAt = 0;
  #prunedAt = 0;

  /** Counts one write about this object, or names the limit that forbids it. */
  take(object: string, type: string | undefined, now: number): "taken" | "object" | "total" {
    if (isEmpty(objectRate, this.#fullAt.get(bucketOf(object, type)) ?? 0, now)) return "object";
    if (isEmpty(totalRate, this.#totalFullAt, now)) return "total";
    this.charge(object, type, now);
    return "taken";
  }

  /** Counts a write that has been made already, as by an earlier process. */
  charge(object: string, type: string | undefined, now: number): void {
    const bucket = bucketOf(object, type);
    this.#fullAt.set(bucket, afterWrite(objectRate, this.#fullAt.get(bucket) ?? 0, now));
    this.#totalFullAt = afterWrite(totalRate, this.#totalFullAt, now);
    if (now - this.#prunedAt < pruneEveryMs) return;
    this.#prunedAt = now;
    for (const [key, fullAt] of this.#fullAt) if (fullAt <= now) this.#fullAt.delete(key);
  }
}

function bucketOf(object: string, type: string | undefined): string {
  return type === "Warning" ? `${object} Warning` : object;
}

function isEmpty({ burst, everyMs }: Rate, fullAt: number, now: number): boolean {
  return fullAt - now > (burst - 1) * everyMs;
}

function afterWrite({ burst, everyMs }: Rate, fullAt: number, now: number): number {
  return Math.min(Math.max(fullAt, now) + everyMs, now + burst * everyMs);
}
