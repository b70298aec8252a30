import type { Cache } from "../../../src/kube/cache.ts";
import { keyOf, refOf } from "../../../src/kube/objects.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { WorkQueue } from "../../../src/kube/queue.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { services } from "../../../src/kube/resources.ts";
import { matchesSelector } from "../../../src/kube/selector.ts";
import type { EndpointSlice, Pod, Service } from "../../../src/kube/types.ts";
import { serviceNameLabel } from "../../../src/translate/endpoint-slice.ts";
import type { ProviderOptions } from "../options.ts";

export interface ServiceView {
  readonly services: Cache<Service>;
  readonly slices: Cache<EndpointSlice>;
  /** Whether the Service's copy would have endpoints from this cluster, if addresses could cross. */
  readonly losesEndpoints: (service: Service) => boolean;
}

/** While no pod address may cross, says so on each Service that loses a pod by it. Returns a function to look again. */
export function explainIsolation(
  { home, homePods, translation, recorder }: ProviderOptions,
  view: ServiceView,
): (namespace: string | undefined, name?: string) => void {
  const queue = new WorkQueue({
    name: "isolated services",
    workers: 1,
    log: home.log,
    signal: view.services.signal,
    reconcile: async (key) => {
      const { network, nodeName } = translation.value;
      const service = view.services.get(refOf(key));
      if (!network.isolation || !service) return;
      const tell = (reason: string, what: string): void =>
        recorder.record(services, service, warning(reason, `${what}, because ${network.isolation}`));
      if (homePods.list(service.metadata.namespace).some((pod) => selects(service, pod)))
        tell("PodsNotReachable", `Pods on node ${nodeName} get no traffic through this Service here`);
      if (view.losesEndpoints(service))
        tell(
          "EndpointNotReflected",
          `Pods on node ${nodeName} cannot reach this Service's endpoints outside that node`,
        );
    },
  });
  const enqueue = (namespace: string | undefined, name?: string): void => {
    if (!translation.value.network.isolation) return;
    if (name) return queue.add(keyOf({ namespace, name }));
    for (const { metadata } of view.services.list(namespace)) queue.add(keyOf(metadata));
  };

  view.services.onChange(({ object: { metadata } }) => enqueue(metadata.namespace, metadata.name));
  view.slices.onChange(({ object: { metadata } }) => enqueue(metadata.namespace, metadata.labels?.[serviceNameLabel]));
  homePods.onChange(({ object: pod, previous, removed }) => {
    if (removed || !translation.value.network.isolation) return;
    for (const service of view.services.list(pod.metadata.namespace)) {
      if (selects(service, pod) && !(previous && selects(service, previous))) queue.add(keyOf(service.metadata));
    }
  });
  let isolation = translation.value.network.isolation;
  translation.follow((now) => {
    if (now.network.isolation !== isolation) enqueue(undefined);
    isolation = now.network.isolation;
  });
  return enqueue;
}

function selects({ spec: { selector } }: Service, { metadata, status }: Pod): boolean {
  return !!selector && !isFinished(status) && matchesSelector({ matchLabels: selector }, metadata.labels);
}
