import type { PodRef } from "../protocol/messages.ts";

interface Errand {
  readonly kind: "ensure" | "delete";
  /** Set when it has failed with nobody waiting. */
  failure?: { readonly error: unknown };
}

/** A call that takes longer goes on without its worker, so that pods whose calls hang do not hold up the others. */
const patienceMs = 1000;

/** Lets each pod have one call under way. */
export class PodCalls {
  readonly #errands = new Map<string, Errand>();
  readonly #wake: (ref: PodRef) => void;

  /** `wake` asks for another pass over the pod. */
  constructor(wake: (ref: PodRef) => void) {
    this.#wake = wake;
  }

  /**
   * Does nothing while earlier work is under way. The work says whether it has changed anything, and then the pod is
   * woken, as it is when slow work ends. Slow work's failure is thrown by the next run of its kind.
   */
  async run(ref: PodRef, kind: "ensure" | "delete", work: () => Promise<boolean | undefined>): Promise<void> {
    const earlier = this.#errands.get(ref.uid);
    if (earlier && !earlier.failure) return;
    this.forget(ref.uid);
    if (earlier?.failure && earlier.kind === kind) throw earlier.failure.error;

    const errand: Errand = { kind };
    this.#errands.set(ref.uid, errand);
    const end = (): void => {
      if (this.#errands.get(ref.uid) === errand) this.forget(ref.uid);
    };
    let isSlow = false;
    await new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => {
        isSlow = true;
        resolve();
      }, patienceMs);
      work()
        .then(
          (hasChanged) => {
            end();
            if (hasChanged || isSlow) this.#wake(ref);
          },
          (error: unknown) => {
            if (!isSlow) {
              end();
              throw error;
            }
            errand.failure = { error };
            this.#wake(ref);
          },
        )
        .finally(() => clearTimeout(timer))
        .then(resolve, reject);
    });
  }

  /** The call that has been sent for this pod, or is being prepared, and has not ended. */
  underWay(uid: string): "ensure" | "delete" | undefined {
    const errand = this.#errands.get(uid);
    return errand && !errand.failure ? errand.kind : undefined;
  }

  forget(uid: string): void {
    this.#errands.delete(uid);
  }
}
