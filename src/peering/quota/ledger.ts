import { isDeepStrictEqual } from "node:util";
import { creatorLabel } from "../../api/pod-cost.ts";
import type { Quota, Reservation } from "../../api/quota.ts";
import { quotas } from "../../api/resources.ts";
import { amountsOf, excess, larger, quantitiesOf, spelled, total, type Amounts } from "../../kube/amounts.ts";
import { startController, watchEvents, type Keys } from "../../kube/controller.ts";
import { hasCode } from "../../kube/errors.ts";
import { isLater, keyOf, refOf } from "../../kube/objects.ts";
import { setStatus } from "../../kube/status.ts";
import type { StringMap } from "../../kube/types.ts";
import { poll } from "../../util/poll.ts";
import { backoffMs, pause } from "../../util/time.ts";
import type { PeeringContext } from "../context.ts";
import { Usage } from "./usage.ts";

// A pod is admitted before it is stored. In between it is a reservation in its Quota's status, which is written by
// compare-and-swap, so any number of replicas admit exactly. A replica that sees the pod drops the reservation.
// A replica that changes the list stores its caches' resource versions in `seen`. The next one catches up to them.

type Status = NonNullable<Quota["status"]>;

interface Request {
  readonly reservation: Reservation;
  readonly dryRun: boolean;
  readonly answer: (refusal: string | undefined) => void;
  readonly fail: (error: unknown) => void;
}

/** An API server gives up on a create after 34 seconds. */
const reservationLifetimeMs = 35_000;
const timeoutMs = 8000;
const publishEveryMs = 1000;

export class Ledger {
  readonly usage: Usage;
  readonly #context: PeeringContext;
  /** By Quota, while a write to it is under way. Those that wait share the next write. */
  readonly #waiting = new Map<string, Request[]>();

  constructor(context: PeeringContext) {
    this.#context = context;
    this.usage = new Usage(context);
  }

  /** Gives the reason if the Quota has no room. `replaces` is the version that a resize starts from. */
  async reserve(
    quota: Quota,
    reservation: Reservation,
    dryRun: boolean,
    replaces?: string,
  ): Promise<string | undefined> {
    // Catch up first, or a stale and larger version of the pod in the cache would seem to cover this reservation.
    if (replaces) await this.#catchUp({ [reservation.kind]: replaces }, Date.now() + timeoutMs);
    return new Promise((answer, fail) => {
      const key = keyOf(quota.metadata);
      const waiting = this.#waiting.get(key);
      const request = { reservation, dryRun, answer, fail };
      if (waiting) return void waiting.push(request);
      this.#waiting.set(key, [request]);
      void this.#drainRequests(key);
    });
  }

  /** For the leader: publishes usage, and frees the share of creates that failed after admission. */
  runStatusController(): void {
    const { caches } = this.#context;
    const writtenAt = new Map<string, number>();
    const quotasOf = (creator: string): Keys =>
      caches.quotas.list().filter(({ spec }) => creatorLabel(spec.user) === creator);
    startController(this.#context, {
      name: quotas.plural,
      for: caches.quotas,
      watches: [watchEvents(this.usage, quotasOf)],
      reconcile: async (ref) => {
        const [key, quota] = [keyOf(ref), caches.quotas.get(ref)];
        if (!quota) return void writtenAt.delete(key);
        const dueAt = (writtenAt.get(key) ?? 0) + publishEveryMs;
        if (Date.now() < dueAt) return dueAt;
        writtenAt.set(key, Date.now());
        await this.#catchUp(quota.status?.seen, Date.now() + timeoutMs);
        const ledger = await this.#withoutExpired(quota);
        // Here and not at admission, since each change is written on to the slice in both clusters.
        const used = quantitiesOf(this.usage.of(creatorLabel(quota.spec.user)));
        const { reservations = [] } = (await setStatus(caches.quotas, quota, { ...ledger, used })).status ?? {};
        return reservations.length > 0 ? Date.now() + publishEveryMs : undefined;
      },
    });
  }

  async #drainRequests(key: string): Promise<void> {
    for (let batch = this.#waiting.get(key) ?? []; batch.length > 0; batch = this.#waiting.get(key) ?? []) {
      this.#waiting.set(key, []);
      await this.#reserveBatch(key, batch).catch((error: unknown) => batch.forEach(({ fail }) => fail(error)));
    }
    this.#waiting.delete(key);
  }

  async #reserveBatch(key: string, batch: readonly Request[]): Promise<void> {
    const { client, caches } = this.#context;
    const deadline = Date.now() + timeoutMs;
    let quota = caches.quotas.get(refOf(key));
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
          caches.quotas.assume(await client.update(quotas, next, { subresource: "status", urgentWithinMs: timeoutMs }));
        for (const [index, { answer }] of batch.entries()) answer(refusals[index]);
        return;
      } catch (error) {
        if (!hasCode(error, 409) || Date.now() > deadline) throw error;
        if (conflicts > 0) await pause(backoffMs(conflicts, 5, 100));
        quota = await client.get(quotas, quota.metadata, { urgentWithinMs: timeoutMs });
      }
    }
  }

  async #catchUp(versions: StringMap | undefined, deadline: number): Promise<void> {
    const options = { signal: this.#context.client.transport.signal, delayMs: 2, timeoutMs: deadline - Date.now() };
    if (!(await poll(() => !this.usage.isBehind(versions), options)))
      throw new Error("this replica's count of pods is behind; try again");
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

  /** Drops old reservations whose pod was never stored. It asks the server, because the cache may just be behind. */
  async #withoutExpired(quota: Quota): Promise<Status> {
    const reservations: Reservation[] = [];
    for (const reservation of this.#pending(quota)) {
      const cache = this.usage.caches[reservation.kind];
      const isOld = Date.now() > Date.parse(reservation.at) + reservationLifetimeMs;
      const stored = isOld ? await cache.client.get(cache.resource, refOf(reservation.key)) : undefined;
      const isUnseen =
        stored?.metadata.uid === reservation.uid && isLater(stored.metadata.resourceVersion, cache.seenUpTo);
      if (!isOld || isUnseen) reservations.push(reservation);
    }
    return this.#statusWith(quota, reservations);
  }
}
