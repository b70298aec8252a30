import type { Cluster } from "../kube/cache.ts";
import { sameName, startController, watch, watchValue, type Controller, type Watch } from "../kube/controller.ts";
import { followByNamespace } from "../mapping/changes.ts";
import { derive } from "../util/live.ts";
import { PodReconciler } from "./reconciler.ts";
import type { PodOptions } from "./snapshot.ts";

/** Reconciles each pod of the node, and each name under which the back end still has something. */
export function startPodController(home: Cluster, options: PodOptions & { readonly workers: number }): Controller {
  const { pods, backend, translation, health, workers } = options;
  const reconciler = new PodReconciler(options);
  const watchBackend: Watch = (controller) =>
    backend.start({
      podChanged(ref, departed) {
        if (departed) reconciler.noteDeparted(ref, departed);
        controller.enqueue(ref);
      },
      namespaceChanged: (namespace) => controller.enqueueAll(namespace),
    });

  const controller: Controller = startController(home, {
    name: "pods",
    workers,
    keys: (namespace) => [
      ...pods.list(namespace).map(({ metadata }) => metadata),
      ...(namespace ? [namespace] : translation.value.mapping.sourceNamespaces).flatMap((each) => backend.list(each)),
    ],
    watches: [
      // With `for`, a readiness gate that opens during a failing reconcile would wait for the backoff.
      watch(pods, sameName),
      watchBackend,
      (controller) => followByNamespace(translation, (namespace) => controller.enqueueAll(namespace)),
      watchValue(derive([health], () => health.value.state === "down", pods.signal)),
    ],
    reconcile: (ref, log) => reconciler.reconcile(ref, log, (time) => controller.enqueueAt(ref, time)),
  });
  return controller;
}
