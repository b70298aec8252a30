import { isDeepStrictEqual } from "node:util";
import { creatorLabel } from "../../api/pod-cost.ts";
import type { Quota, Reservation } from "../../api/quota.ts";
import { quotas } from "../../api/resources.ts";
import { amountsOf, excess, larger, quantitiesOf, spelled, total, type Amounts } from "../../kube/amounts.ts";
import { startController } from "../../kube/controller.ts";
import { hasCode } from "../../kube/errors.ts";
import { isLater, keyOf, refOf } from "../../kube/objects.ts";
import { setStatus } from "../../kube/status.ts";
import type { StringMap } from "../../kube/types.ts";
import { backoffMs, pause } from "../../util/time.ts";
import type { Plane } from "../plane.ts";
import { Usage } from "./usage.ts";

// A pod is admitted before it is stored. In between it is a reservation in its Quota's status, which is written by
// compare-and-swap, so any number of replicas admit exactly. A replica that sees the pod drops the reservation.
// Whoever changes the list notes how far it has watched, and the next must have watched as far.

type Status = NonNullable<Quota["status"]>;

interface Request {
  readonly reservation: Reservation;
  readonly dryRun: boolean;
  readonly answer: (refusal: string | undefined) => void;
  readonly fail: (error: unknown) => void;
}

/** An API server gives up on a create after 34 seconds. */
const lapseMs = 35_000;
const patienceMs = 8000;
const publishEveryMs = 1000;

export class Ledger {
  readonly usage: Usage;
  readonly #plane: Plane;
  /** By Quota, while a write to it is under way. Those that wait share the next write. */
  readonly #waiting = new Map<string, Request[]>();

  constructor(plane: Plane) {
    this.#plane = plane;
    this.usage = new Usage(plane);
  }

  /** Gives the reason if the Quota has no room. `replaces` is the version that a resize starts from. */
  async reserve(
    quota: Quota,
    reservation: Reservation,
    dryRun: boolean,
    replaces?: string,
  ): Promise<string | undefined> {
    // An earlier and larger version of the pod would pass for this one.
    if (replaces) await this.#catchUp({ [reservation.kind]: replaces }, Date.now() + patienceMs);
    return new Promise((answer, fail) => {
      const key = keyOf(quota.metadata);
      const waiting = this.#waiting.get(key);
      const request = { reservation, dryRun, answer, fail };
      if (waiting) return void waiting.push(request);
      this.#waiting.set(key, [request]);
      void this.#serve(key);
    });
  }

  /** For the leader: publishes usage, and frees the share of creates that failed after admission. */
  keepTidy(): void {
    const { world } = this.#plane;
    const writtenAt = new Map<string, number>();
    const loop = startController(this.#plane, {
      name: quotas.plural,
      for: world.quotas,
      reconcile: async (ref) => {
        const [key, quota] = [keyOf(ref), world.quotas.get(ref)];
        if (!quota) return void writtenAt.delete(key);
        const dueAt = (writtenAt.get(key) ?? 0) + publishEveryMs;
        if (Date.now() < dueAt) return dueAt;
        writtenAt.set(key, Date.now());
        await this.#catchUp(quota.status?.seen, Date.now() + patienceMs);
        const ledger = await this.#withoutLapsed(quota);
        // Here and not at admission, since each change is written on to the slice in both clusters.
        const used = quantitiesOf(this.usage.of(creatorLabel(quota.spec.user)));
        const { reservations = [] } = (await setStatus(world.quotas, quota, { ...ledger, used })).status ?? {};
        return reservations.length > 0 ? Date.now() + publishEveryMs : undefined;
      },
    });
    this.usage.onChange((creator) => {
      for (const { metadata, spec } of world.quotas.list())
        if (creatorLabel(spec.user) === creator) loop.enqueue(metadata);
    });
  }

  async #serve(key: string): Promise<void> {
    for (let batch = this.#waiting.get(key) ?? []; batch.length > 0; batch = this.#waiting.get(key) ?? []) {
      this.#waiting.set(key, []);
      await this.#settle(key, batch).catch((error: unknown) => batch.forEach(({ fail }) => fail(error)));
    }
    this.#waiting.delete(key);
  }

  async #settle(key: string, batch: readonly Request[]): Promise<void> {
    const { client, world } = this.#plane;
    const deadline = Date.now() + patienceMs;
    let quota = world.quotas.get(refOf(key));
    for (let conflicts = 0; ; conflicts++) {
      if (!quota) return batch.forEach(({ answer }) => answer("its Quota has been deleted"));
      await this.#catchUp(quota.status?.seen, deadline);
      const reservations = this.#pending(quota);
      const kept = reservations.length;
      const refusals = [];
      for (const { reservation, dryRun } of batch) {
        const refusal = this.#refusal(quota, reservations, reservation);
        if (!refusal && !dryRun) reservations.push(reservation);
        refusals.push(refusal);
      }
      try {
        const next = { ...quota, status: this.#statusWith(quota, reservations) };
        if (reservations.length > kept)
          world.quotas.assume(await client.update(quotas, next, { subresource: "status", urgentWithinMs: patienceMs }));
        for (const [index, { answer }] of batch.entries()) answer(refusals[index]);
        return;
      } catch (error) {
        if (!hasCode(error, 409) || Date.now() > deadline) throw error;
        if (conflicts > 0) await pause(backoffMs(conflicts, 5, 100));
        quota = await client.get(quotas, quota.metadata, { urgentWithinMs: patienceMs });
      }
    }
  }

  async #catchUp(versions: StringMap | undefined, deadline: number): Promise<void> {
    while (this.usage.isBehind(versions)) {
      if (Date.now() > deadline) throw new Error("this replica's count of pods is behind; try again");
      await pause(2);
    }
  }

  #refusal(
    { metadata, spec }: Quota,
    reservations: readonly Reservation[],
    { key, cost }: Reservation,
  ): string | undefined {
    if (spec.cordoned) return `Quota ${metadata.name} is cordoned, so the provider takes no new pods`;
    const creator = creatorLabel(spec.user);
    const byKey = new Map<string, Amounts>();
    for (const each of reservations)
      byKey.set(each.key, larger(byKey.get(each.key) ?? this.usage.of(creator, each.key), amountsOf(each.cost)));
    const used = total(
      this.usage.of(creator),
      ...[...byKey].map(([each, amounts]) => excess(amounts, this.usage.of(creator, each))),
    );
    const limits = amountsOf(spec.resources);
    for (const [name, more] of excess(amountsOf(cost), byKey.get(key) ?? this.usage.of(creator, key))) {
      const [most, taken = 0n] = [limits.get(name), used.get(name)];
      if (most === undefined && name !== "pods") return `Quota ${metadata.name} grants no ${name}`;
      if (most === undefined || taken + more <= most) continue;
      return `exceeded Quota ${metadata.name}: ${name}=${spelled(name, more)} more is asked for, and ${spelled(name, taken)} of ${spelled(name, most)} is in use`;
    }
    return undefined;
  }

  #pending({ status }: Quota): Reservation[] {
    return (status?.reservations ?? []).filter((reservation) => !this.usage.covers(reservation));
  }

  #statusWith({ status }: Quota, reservations: Reservation[]): Status {
    const isSame = isDeepStrictEqual(reservations, status?.reservations ?? []);
    const seen = isSame ? status?.seen : this.usage.advanced(status?.seen);
    return { ...status, seen, reservations };
  }

  /** The server is asked, since a watch that is behind would also show nothing. */
  async #withoutLapsed(quota: Quota): Promise<Status> {
    const reservations: Reservation[] = [];
    for (const reservation of this.#pending(quota)) {
      const cache = this.usage.caches[reservation.kind];
      const isOld = Date.now() > Date.parse(reservation.at) + lapseMs;
      const stored = isOld ? await cache.client.get(cache.resource, refOf(reservation.key)) : undefined;
      const isUnseen =
        stored?.metadata.uid === reservation.uid && isLater(stored.metadata.resourceVersion, cache.seenUpTo);
      if (!isOld || isUnseen) reservations.push(reservation);
    }
    return this.#statusWith(quota, reservations);
  }
}
