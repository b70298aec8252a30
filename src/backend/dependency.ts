import type { Cache, Cluster } from "../kube/cache.ts";
import { startController, type Controller, type ControllerOptions } from "../kube/controller.ts";
import { keyOf, refOf, type NamespacedRef, type Ref } from "../kube/objects.ts";
import type { KubeObject, Pod, StringMap } from "../kube/types.ts";
import type { RelayAddress } from "../translate/pod-dns.ts";
import type { Log } from "../util/log.ts";
import { allInOrder } from "../util/promises.ts";
import { notListed, Waiting, type Listing } from "./waiting.ts";

/** What a twin has to know of its dependencies. */
export interface TwinInputs {
  /** The provider's claim for each of the pod's volumes that has one, by the volume's name. */
  readonly claims?: StringMap;
  readonly relay?: RelayAddress;
}

/** A pod that may have to wait, and how to have it reconciled again. */
export interface Waiter {
  readonly pod: Pod;
  readonly wake: () => void;
}

/**
 * Puts on the provider the objects of one kind that a pod names, or that select it, and resolves once they are ready.
 * Otherwise it throws the reason for the pod's status: `Refused`, or `Waiting`, after which it wakes the pod.
 */
export type PodDependency = (waiter: Waiter) => Promise<TwinInputs | void>;

/** Prepares all at once. If several are not ready, the first in the list gives the reason. */
export async function prepareAll(dependencies: readonly PodDependency[], waiter: Waiter): Promise<TwinInputs> {
  const inputs = await allInOrder(dependencies.map((prepare) => prepare(waiter)));
  return inputs.reduce<TwinInputs>((all, each) => ({ ...all, ...each }), {});
}

/** The objects that are not ready, each with the reason and the pods that wait for it. */
export class Waiters {
  readonly #objects = new Map<string, { readonly reason: string; readonly wakers: Map<string, () => void> }>();

  /** Records why an object is not ready, or with no reason that it is. Any change wakes its pods. */
  report(object: Ref, reason: string | undefined): void {
    const key = keyOf(object);
    const before = this.#objects.get(key);
    if (before?.reason === reason) return;
    if (reason === undefined) this.#objects.delete(key);
    else this.#objects.set(key, { reason, wakers: new Map() });
    before?.wakers.forEach((wake) => wake());
  }

  /** Registers a pod, and returns the error to throw. If the object has become ready meanwhile, it wakes the pod now. */
  add(object: Ref, { pod, wake }: Waiter, prefix = ""): Waiting {
    const entry = this.#objects.get(keyOf(object));
    if (entry) entry.wakers.set(keyOf(pod.metadata), wake);
    else wake();
    return new Waiting(`${prefix}${entry?.reason ?? "it has only just become ready"}`);
  }

  objects(namespace?: string): NamespacedRef[] {
    return Array.from(this.#objects.keys(), refOf).filter(
      (ref) => namespace === undefined || ref.namespace === namespace,
    );
  }
}

interface DependencyOptions<Result> extends Omit<ControllerOptions, "reconcile" | "for" | "needs"> {
  readonly reconcile: (ref: NamespacedRef, log: Log) => Promise<Result>;
  /** Why a pod has to wait after this result, if it has to. */
  readonly whyWaiting: (result: Result, ref: NamespacedRef) => string | undefined;
}

/** A controller of objects that pods depend on. A pod can ask for a reconcile's result, and wait for a better one. */
export class DependencyController<Result> {
  readonly waiters = new Waiters();
  readonly controller: Controller;
  readonly #requests = new Set<{ readonly key: string; result?: Result }>();

  constructor(cluster: Cluster, { keys, reconcile, whyWaiting, ...options }: DependencyOptions<Result>) {
    this.controller = startController(cluster, {
      ...options,
      // A pod can wait for an object that no cache holds.
      keys: (namespace) => [...(keys?.(namespace) ?? []), ...this.waiters.objects(namespace)],
      reconcile: async (ref, log) => {
        let reason: string | undefined;
        try {
          const result = await reconcile(ref, log);
          reason = whyWaiting(result, ref);
          for (const request of this.#requests) if (request.key === keyOf(ref)) request.result = result;
        } finally {
          // A failure wakes the pods too, so that they can show it.
          this.waiters.report(ref, reason);
        }
      },
    });
  }

  /** The result of a reconcile that starts after this call. */
  async flush(ref: Ref): Promise<Result> {
    const request: { key: string; result?: Result } = { key: keyOf(ref) };
    this.#requests.add(request);
    await this.controller.flush(ref).finally(() => this.#requests.delete(request));
    return request.result as Result;
  }
}

/** Returns a check that throws `Waiting` while the cache is loading a pod's namespace, and wakes the pod afterwards. */
export function listedCheck(cache: Listing & Pick<Cache<KubeObject>, "onState">): (waiter: Waiter) => void {
  const waiters = new Waiters();
  cache.onState(() => waiters.objects().forEach((ref) => waiters.report(ref, notListed(cache, ref.name))));
  return (waiter) => {
    const namespace = { name: waiter.pod.metadata.namespace ?? "" };
    const reason = notListed(cache, namespace.name);
    if (!reason) return;
    waiters.report(namespace, reason);
    throw waiters.add(namespace, waiter);
  };
}
