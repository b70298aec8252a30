import { LRUCache } from "lru-cache";
import type { Route, Target } from "../api/relay.ts";
import { shuffled } from "../util/shuffle.ts";

const mostAffinities = 50_000;

/** Chooses among a route's targets as kube-proxy does: at random, or under session affinity as for the caller's last call. */
export class Balancer {
  readonly #lastTargets = new LRUCache<string, string>({ maxSize: mostAffinities, sizeCalculation: () => 1 });

  /** The targets in the order in which to try them. */
  order(route: Route, targets: readonly Target[], caller: string): Target[] {
    const lastId = route.affinitySeconds && this.#lastTargets.get(`${route.key} ${caller}`);
    const last = targets.filter(({ id }) => id === lastId);
    return [...last, ...shuffled(targets.filter(({ id }) => id !== lastId))];
  }

  remember({ key, affinitySeconds }: Route, caller: string, target: Target): void {
    if (affinitySeconds) this.#lastTargets.set(`${key} ${caller}`, target.id, { ttl: affinitySeconds * 1000 });
  }
}
