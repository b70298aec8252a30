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
/** An API server waits 15 seconds for the webhook. */
const answerWithinMs = 12_000;
const timeoutMs = 8000;
const publishEveryMs = 1000;
/** How long a replica may write a Quota without a break. */
const turnMs = 1000;
const longestBackoffMs = 50;
/** Short enough that the creates behind a stalled write are still answered in time. */
const longestBreakMs = 3000;

/**
 * The break after a write, long enough for another replica to read the Quota and write it. Without one, the last
 * writer would win every time, because it alone need not read first.
 */
const breakAfter = (writeMs: number): number => Math.min(2 * writeMs + longestBackoffMs, longestBreakMs);

export class Ledger {
  readonly usage: Usage;
  readonly #context: PeeringContext;
  /** By Quota, while a write to it is under way. Those that wait share the next write. */
  readonly #waiting = new Map<string, Set<Request>>();

  constructor(context: PeeringContext) {
    this.#context = context;
    this.usage = new Usage(context);
  }

  /**
   * Gives the reason if the Quota has no room, and throws if there is no verdict in time. `replaces` is the version
   * that a resize starts from.
   */
  async reserve(
    quota: Quota,
    reservation: Reservation,
    dryRun: boolean,
    replaces?: string,
  ): Promise<string | undefined> {
    const deadline = Date.now() + answerWithinMs;
    // Catch up first, or a stale and larger version of the pod in the cache would seem to cover this reservation.
    if (replaces) await this.#catchUp({ [reservation.kind]: replaces });
    const key = keyOf(quota.metadata);
    const isIdle = !this.#waiting.has(key);
    const waiting = this.#waiting.get(key) ?? new Set<Request>();
    let timer: NodeJS.Timeout | undefined;
    return new Promise<string | undefined>((answer, fail) => {
      const request = { reservation, dryRun, answer, fail };
      timer = setTimeout(() => {
        waiting.delete(request);
        fail(
          new Error(`Quota ${quota.metadata.name} could not be charged within ${answerWithinMs / 1000} s; try again`),
        );
      }, deadline - Date.now());
      this.#waiting.set(key, waiting.add(request));
      if (isIdle) void this.#drainRequests(key, waiting);
    }).finally(() => clearTimeout(timer));
  }

  /** For the leader: publishes usage, and frees the share of creates that failed after admission. */
  runStatusController(): void {
    const { caches } = this.#context;
    const dueAt = new Map<string, number>();
    const quotasOf = (creator: string): Keys =>
      caches.quotas.list().filter(({ spec }) => creatorLabel(spec.user) === creator);
    startController(this.#context, {
      name: quotas.plural,
      for: caches.quotas,
      watches: [watchEvents(this.usage, quotasOf)],
      reconcile: async (ref) => {
        const [key, quota] = [keyOf(ref), caches.quotas.get(ref)];
        if (!quota) return void dueAt.delete(key);
        if (Date.now() < (dueAt.get(key) ?? 0)) return dueAt.get(key);
        dueAt.set(key, Date.now() + publishEveryMs);
        await this.#catchUp(quota.status?.seen);
        const ledger = await this.#withoutExpired(quota);
        // Here and not at admission, since each change is written on to the slice in both clusters.
        const used = quantitiesOf(this.usage.of(creatorLabel(quota.spec.user)));
        const startedAt = Date.now();
        const { reservations = [] } = (await setStatus(caches.quotas, quota, { ...ledger, used })).status ?? {};
        dueAt.set(key, Date.now() + Math.max(publishEveryMs, breakAfter(Date.now() - startedAt)));
        return reservations.length > 0 ? dueAt.get(key) : undefined;
      },
    });
  }

  /** Answers the requests in batches. After a conflict, a batch is tried again with those that came meanwhile. */
  async #drainRequests(key: string, waiting: Set<Request>): Promise<void> {
    const { client, caches } = this.#context;
    let conflicts = 0;
    let writingMs = 0;
    while (waiting.size > 0) {
      const batch = [...waiting];
      let writeMs = 0;
      try {
        const quota =
          conflicts > 0
            ? await client.get(quotas, refOf(key), { urgentWithinMs: timeoutMs })
            : caches.quotas.get(refOf(key));
        await this.#catchUp(quota?.status?.seen);
        const startedAt = Date.now();
        await this.#reserveBatch(quota, batch);
        writeMs = Date.now() - startedAt;
      } catch (error) {
        if (hasCode(error, 409)) {
          writingMs = 0;
          await pause(backoffMs(++conflicts, 5, longestBackoffMs));
          continue;
        }
        for (const { fail } of batch) fail(error);
      }
      for (const request of batch) waiting.delete(request);
      conflicts = 0;
      writingMs += writeMs;
      if (writingMs < turnMs) continue;
      writingMs = 0;
      await pause(breakAfter(writeMs));
    }
    this.#waiting.delete(key);
  }

  /** Fails with 409, and answers nobody, if the Quota has changed since it was read. */
  async #reserveBatch(quota: Quota | undefined, batch: readonly Request[]): Promise<void> {
    const { client, caches } = this.#context;
    if (!quota) return batch.forEach(({ answer }) => answer("its Quota has been deleted"));
    const reservations = this.#pending(quota);
    const kept = reservations.length;
    const refusals = [];
    for (const { reservation, dryRun } of batch) {
      const refusal = this.#refusal(quota, reservations, reservation);
      if (!refusal && !dryRun) reservations.push(reservation);
      refusals.push(refusal);
    }
    const next = { ...quota, status: this.#statusWith(quota, reservations) };
    if (reservations.length > kept)
      caches.quotas.assume(await client.update(quotas, next, { subresource: "status", urgentWithinMs: timeoutMs }));
    for (const [index, { answer }] of batch.entries()) answer(refusals[index]);
  }

  async #catchUp(versions: StringMap | undefined): Promise<void> {
    const options = { signal: this.#context.client.transport.signal, delayMs: 2, timeoutMs };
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
