import { messageOf } from "../util/errors.ts";
import { childOf, onAbort } from "../util/signals.ts";
import { microTimestamp, pause } from "../util/time.ts";
import type { Cluster } from "./cache.ts";
import { hasCode } from "./errors.ts";
import type { NamespacedRef } from "./objects.ts";
import { leases } from "./resources.ts";
import type { Lease } from "./types.ts";

export interface ElectionOptions {
  readonly lease: NamespacedRef;
  readonly identity: string;
  readonly durationMs: number;
  /** A leader that has tried in vain to renew for this long stops. It must be shorter than the duration. */
  readonly renewDeadlineMs: number;
  /** The time between renewals. */
  readonly retryMs: number;
}

/** A Lease that is not released keeps the next leader waiting for all its duration. A pod has 30 s to stop. */
const releaseWithinMs = 10_000;
/** A leader stops this long before a standby may take over, so that its last requests have landed by then. */
const marginMs = 2000;
/** A renewal that has had no answer for this long gets a second request beside it. */
const slowRenewalMs = 2000;

/** A success is the time at which the write was sent: no standby can have seen it before. */
type Attempt = { readonly sentAt: number } | "taken" | "failed";

/** Leader election by Lease, compatible with client-go's. Expiry is timed on our own clock, never the holder's. */
export class Election {
  readonly #cluster: Cluster;
  readonly #options: ElectionOptions;
  #held: Lease | undefined;
  #observed = { version: "", at: 0, holder: "", transitions: 0 };

  /** The cluster's client must outlive the signal given to `run`, to release the Lease. */
  constructor(cluster: Cluster, options: ElectionOptions) {
    this.#cluster = cluster;
    this.#options = options;
  }

  /**
   * Runs `lead` each time this replica becomes the leader. If the Lease is lost, its signal aborts and we try again.
   * The election ends when `signal` aborts, or when `lead` ends or fails of its own accord.
   * `atOnce` says that the Lease was acquired at the very first try.
   */
  async run(lead: (leadership: AbortSignal, atOnce: boolean) => Promise<void>, signal: AbortSignal): Promise<void> {
    for (let tries = 1; !signal.aborted; tries++) {
      const claim = await this.#tryToHold(Math.ceil(this.#options.renewDeadlineMs / 2));
      if (typeof claim === "string") {
        await pause(Math.min(this.#options.retryMs, 1000), signal);
        continue;
      }
      const leadership = childOf(signal);
      this.#keepRenewing(leadership, claim.sentAt);
      let lost = false;
      try {
        if (!leadership.signal.aborted) await lead(leadership.signal, tries === 1);
      } catch (error) {
        if (!leadership.signal.aborted) throw error;
      } finally {
        lost = leadership.signal.aborted && !signal.aborted;
        leadership.abort(new Error("no longer the leader"));
        if (!lost) await this.#release();
      }
      if (!lost) return;
      this.#cluster.log.warn("could not renew the election Lease; all work is stopped until it is held again");
    }
  }

  /** Renews the Lease until `leadership` aborts, and aborts it before a standby may take over. */
  #keepRenewing(leadership: AbortController, claimedAt: number): void {
    const { durationMs, renewDeadlineMs, retryMs } = this.#options;
    // As in client-go, the deadline counts from the first try. With 15 s, 10 s and 5 s that alone leaves no margin.
    const validMs = Math.max(renewDeadlineMs, Math.min(retryMs + renewDeadlineMs, durationMs - marginMs));
    let renewedAt = -Infinity;
    let next: NodeJS.Timeout | undefined;
    let deadline: NodeJS.Timeout | undefined;

    const renewIn = (ms: number): void => {
      clearTimeout(next);
      next = setTimeout(() => void renew(), Math.max(ms, 0));
    };
    const extendFrom = (sentAt: number): void => {
      renewedAt = sentAt;
      const lapse = (): void => {
        if (renewedAt === sentAt) leadership.abort(new Error("the election Lease lapsed"));
      };
      clearTimeout(deadline);
      deadline = setTimeout(
        // A process that was starved of CPU runs its timers first, and may have the reply waiting in a socket.
        () => (performance.now() < sentAt + durationMs - marginMs / 4 ? setImmediate(lapse) : lapse()),
        sentAt + validMs - performance.now(),
      );
      renewIn(sentAt + retryMs - performance.now());
    };
    const renew = async (): Promise<void> => {
      const before = renewedAt;
      const isNeeded = (): boolean => !leadership.signal.aborted && renewedAt === before;
      // A slow request is not given up, since a new one may be just as slow.
      renewIn(Math.min(retryMs, slowRenewalMs));
      const attempt = await this.#tryToHold(Math.ceil(validMs), isNeeded);
      if (leadership.signal.aborted) return;
      if (attempt === "taken") leadership.abort(new Error("another replica holds the election Lease"));
      else if (attempt !== "failed" && attempt.sentAt > renewedAt) extendFrom(attempt.sentAt);
      else if (isNeeded()) renewIn(Math.min(retryMs, 500));
    };
    extendFrom(claimedAt);
    onAbort(leadership.signal, () => [next, deadline].forEach(clearTimeout));
  }

  /** A write whose reply is lost may have been applied, so the try after it reads the Lease first. */
  async #tryToHold(urgentWithinMs: number, isNeeded = () => true): Promise<Attempt> {
    const { client, log } = this.#cluster;
    const { lease: ref, identity, durationMs } = this.#options;
    const urgency = { urgentWithinMs };
    const held = this.#held;
    this.#held = undefined;
    try {
      const current = held ?? (await client.get(leases, ref, urgency));
      if (!isNeeded()) return "failed";
      if (current && !this.#isFree(current)) return "taken";

      const now = microTimestamp(Date.now());
      const taking = current?.spec?.holderIdentity !== identity;
      const spec = {
        ...current?.spec,
        holderIdentity: identity,
        leaseDurationSeconds: Math.ceil(durationMs / 1000),
        renewTime: now,
        ...(taking && { acquireTime: now, leaseTransitions: (current?.spec?.leaseTransitions ?? -1) + 1 }),
      };
      const sentAt = performance.now();
      this.#held = current
        ? await client.update(leases, { ...current, spec }, urgency)
        : await client.create(leases, { metadata: ref, spec }, urgency);
      this.#observed = { version: "", at: 0, holder: identity, transitions: 0 };
      return { sentAt };
    } catch (error) {
      if (hasCode(error, 403, 404, 422) && !this.#observed.holder) throw error;
      log.debug(`could not hold the election Lease: ${messageOf(error)}`);
      return "failed";
    }
  }

  #isFree({ metadata: { resourceVersion: version = "" }, spec }: Lease): boolean {
    const { holderIdentity: holder, leaseTransitions: transitions = 0, leaseDurationSeconds = 0 } = spec ?? {};
    const isAnothers = !!holder && holder !== this.#options.identity;
    // A Lease that is restored from a backup does not name the leader, which may still be at work.
    const isRestored = transitions < this.#observed.transitions;
    if (!isAnothers && !isRestored) return true;
    if (isAnothers && holder !== this.#observed.holder) this.#cluster.log.info({ leader: holder }, "standing by");
    if (version !== this.#observed.version)
      this.#observed = {
        ...this.#observed,
        version,
        at: performance.now(),
        ...(isAnothers && { holder, transitions }),
      };
    return performance.now() - this.#observed.at > leaseDurationSeconds * 1000;
  }

  async #release(): Promise<void> {
    const { client, log } = this.#cluster;
    const { lease: ref, identity } = this.#options;
    const endsAt = performance.now() + releaseWithinMs;
    const urgency = (): { urgentWithinMs: number } => ({
      urgentWithinMs: Math.max(Math.ceil(endsAt - performance.now()), 1),
    });
    const release = async (known?: Lease): Promise<void> => {
      const lease = known ?? (await client.get(leases, ref, urgency()));
      if (lease?.spec?.holderIdentity !== identity) return;
      await client.update(leases, { ...lease, spec: { ...lease.spec, holderIdentity: "" } }, urgency());
    };
    await release(this.#held)
      // A renewal that was still under way has come first.
      .catch((error: unknown) => (hasCode(error, 409) ? release() : Promise.reject(error as Error)))
      .catch((error: unknown) => log.debug(`could not release the election Lease: ${messageOf(error)}`));
  }
}
