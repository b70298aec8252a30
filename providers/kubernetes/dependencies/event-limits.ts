import type { Cache } from "../../../src/kube/cache.ts";
import { EventBudget, objectRate } from "../../../src/kube/event-budget.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { warning, type Recorder } from "../../../src/kube/recorder.ts";
import { nodes } from "../../../src/kube/resources.ts";
import type { Event } from "../../../src/kube/types.ts";
import { holdersOf } from "../../../src/mapping/holders.ts";

/** The most of the provider's Events that are in memory at a time. */
export const cachedEventsLimit = 20_000;

type Source = Pick<Cache<Event>, "forget" | "onChange" | "onNamespaceDropped">;
type Target = Pick<Cache<Event>, "list" | "state" | "onState">;

/** Bounds how many of the provider's Events are written at home, and how many are kept in memory. */
export class EventLimits {
  readonly #source: Source;
  readonly #recorder: Pick<Recorder, "recordOnce">;
  readonly #nodeName: string;
  readonly #budget = new EventBudget();
  /** A write that fails is tried again at no further cost. */
  readonly #paid = new WeakSet<Event>();

  /** `source` holds the provider's Events, and `target` their copies at home. */
  constructor(source: Source, target: Target, recorder: Pick<Recorder, "recordOnce">, nodeName: string) {
    this.#source = source;
    this.#recorder = recorder;
    this.#nodeName = nodeName;
    dropOldest(source);
    // The copies that are stored count as just written, so a restart allows no new burst.
    target.onState((namespace) => {
      if (target.state(namespace) !== "ready") return;
      for (const copy of target.list(namespace)) {
        if (holdersOf(copy, nodeName).includes(nodeName))
          this.#budget.charge(copy.involvedObject.uid ?? "", copy.type, Date.now());
      }
    });
  }

  /** Whether this version of the Event may be written as `copy`. If not, it is dropped, and an Event says so. */
  admit(event: Event, copy: Event): boolean {
    if (this.#paid.has(event)) return true;
    const { apiVersion = "", kind = "", namespace, name = "", uid = "" } = copy.involvedObject;
    const verdict = this.#budget.take(uid, copy.type, Date.now());
    if (verdict === "taken") {
      this.#paid.add(event);
      return true;
    }
    this.#source.forget(event);
    const node = this.#nodeName;
    if (verdict === "total") this.#recorder.recordOnce(nodes, { metadata: { name: node, uid: node } }, tooManyInAll);
    else this.#recorder.recordOnce({ apiVersion, kind }, { metadata: { namespace, name, uid } }, tooManyForOne);
    return false;
  }
}

const whereToLook = "All can be read in the twin namespace on the provider";
const tooManyForOne = warning(
  "EventsDropped",
  `Some of the provider's events about this object are dropped: after ${objectRate.burst}, one comes home every ${objectRate.everyMs / 60_000} minutes. ${whereToLook}`,
);
const tooManyInAll = warning(
  "EventsDropped",
  `Some of the provider's events are dropped, because it sends too many about this node's objects. ${whereToLook}`,
);

/** The oldest has either come home already, or has waited longest for its subject. */
function dropOldest(source: Source): void {
  const cached = new Map<string, Event>();
  source.onNamespaceDropped(({ metadata }) => cached.delete(keyOf(metadata)));
  source.onChange(({ object, removed }) => {
    cached.delete(keyOf(object.metadata));
    if (removed) return;
    cached.set(keyOf(object.metadata), object);
    const [oldest] = cached.size > cachedEventsLimit ? cached.values() : [];
    if (oldest) source.forget(oldest);
  });
}
