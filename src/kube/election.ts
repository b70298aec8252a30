import type { Cluster } from "./cache.ts";
import { hasCode, messageOf } from "./errors.ts";
import type { NamespacedRef } from "./objects.ts";
import { leases } from "./resources.ts";
import { childOf } from "./signals.ts";
import { microTimestamp, pause } from "./time.ts";
import type { Lease } from "./types.ts";

export interface ElectionOptions {
  readonly lease: NamespacedRef;
  readonly identity: string;
  readonly durationMs: number;
  /** A leader that has not renewed for this long stops. It must be shorter than the duration. */
  readonly renewDeadlineMs: number;
  readonly retryMs: number;
}

/** A Lease that is not released keeps the next leader waiting for all its duration. A pod has 30 s to stop. */
const releaseWithinMs = 10_000;

/** Leader election by Lease, compatible with client-go's. Expiry is timed on our own clock, never the holder's. */
export class Election {
  readonly #cluster: Cluster;
  readonly #options: ElectionOptions;
  #held: Lease | undefined;
  #observed = { version: "", at: 0, holder: "" };

  /** The cluster's client must outlive the signal given to `run`, to release the Lease. */
  constructor(cluster: Cluster, options: ElectionOptions) {
    this.#cluster = cluster;
    this.#options = options;
  }

  /**
   * Runs `lead` for each term of office. Its signal aborts when the term ends, and then the election goes on.
   * The election ends when `signal` aborts, or when `lead` ends or fails of its own accord.
   * `atOnce` says that the term was won at the very first try.
   */
  async run(lead: (term: AbortSignal, atOnce: boolean) => Promise<void>, signal: AbortSignal): Promise<void> {
    for (let tries = 1; !signal.aborted; tries++) {
      const claimedAt = performance.now();
      if (!(await this.#tryToHold())) {
        await pause(Math.min(this.#options.retryMs, 1000), signal);
        continue;
      }
      const term = childOf(signal);
      const renewing = this.#renew(term, claimedAt);
      let lost = false;
      try {
        if (!term.signal.aborted) await lead(term.signal, tries === 1);
      } catch (error) {
        if (!term.signal.aborted) throw error;
      } finally {
        lost = term.signal.aborted && !signal.aborted;
        term.abort(new Error("no longer the leader"));
        await renewing;
        if (!lost) await this.#release();
      }
      if (!lost) return;
      this.#cluster.log.warn("could not renew the election Lease; all work is stopped until it is held again");
    }
  }

  async #renew(term: AbortController, claimedAt: number): Promise<void> {
    const { renewDeadlineMs, retryMs, identity } = this.#options;
    const deadlineFrom = (start: number): NodeJS.Timeout =>
      setTimeout(() => term.abort(new Error("the election Lease lapsed")), start + renewDeadlineMs - performance.now());
    let deadline = deadlineFrom(claimedAt);
    for (;;) {
      await pause(this.#held ? retryMs : Math.min(retryMs, 500), term.signal);
      if (term.signal.aborted) return clearTimeout(deadline);
      const startedAt = performance.now();
      if (await this.#tryToHold()) {
        clearTimeout(deadline);
        deadline = deadlineFrom(startedAt);
      } else if (this.#observed.holder !== identity) term.abort(new Error("another replica holds the election Lease"));
    }
  }

  async #tryToHold(): Promise<boolean> {
    const { client, log } = this.#cluster;
    const { lease: ref, identity, durationMs, renewDeadlineMs } = this.#options;
    const urgency = { urgentWithinMs: Math.ceil(renewDeadlineMs / 2) };
    try {
      const current = this.#held ?? (await client.get(leases, ref, urgency));
      this.#held = undefined;
      if (current && !this.#isFree(current)) return false;

      const now = microTimestamp(Date.now());
      const taking = current?.spec?.holderIdentity !== identity;
      const spec = {
        ...current?.spec,
        holderIdentity: identity,
        leaseDurationSeconds: Math.ceil(durationMs / 1000),
        renewTime: now,
        ...(taking && { acquireTime: now, leaseTransitions: (current?.spec?.leaseTransitions ?? -1) + 1 }),
      };
      this.#held = current
        ? await client.update(leases, { ...current, spec }, urgency)
        : await client.create(leases, { metadata: ref, spec }, urgency);
      this.#observed.holder = identity;
      return true;
    } catch (error) {
      if (hasCode(error, 403, 404, 422) && !this.#observed.holder) throw error;
      log.debug(`could not hold the election Lease: ${messageOf(error)}`);
      return false;
    }
  }

  #isFree({ metadata, spec }: Lease): boolean {
    const holder = spec?.holderIdentity;
    if (!holder || holder === this.#options.identity) return true;
    if (holder !== this.#observed.holder) this.#cluster.log.info({ leader: holder }, "standing by");
    if (metadata.resourceVersion !== this.#observed.version) {
      this.#observed = { version: metadata.resourceVersion ?? "", at: performance.now(), holder };
    }
    return performance.now() - this.#observed.at > (spec?.leaseDurationSeconds ?? 0) * 1000;
  }

  async #release(): Promise<void> {
    const held = this.#held;
    this.#held = undefined;
    if (!held) return;
    const released = { ...held, spec: { ...held.spec, holderIdentity: "" } };
    await this.#cluster.client.update(leases, released, { urgentWithinMs: releaseWithinMs }).catch((error: unknown) => {
      this.#cluster.log.debug(`could not release the election Lease: ${messageOf(error)}`);
    });
  }
}
