import type { Cache } from "../../../src/kube/cache.ts";
import {
  startController,
  watch,
  watchEvents,
  watchValue,
  type Keys,
  type Watch,
} from "../../../src/kube/controller.ts";
import type { Ref } from "../../../src/kube/objects.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { services } from "../../../src/kube/resources.ts";
import type { EndpointSlice, Pod, Service } from "../../../src/kube/types.ts";
import { serviceNameLabel } from "../../../src/translate/endpoint-slice.ts";
import { selectsPod } from "../../../src/translate/pod-ports.ts";
import { derive } from "../../../src/util/live.ts";
import type { ProviderOptions } from "../options.ts";
import type { EndpointTopology } from "./topology.ts";

export interface ServiceView {
  readonly services: Cache<Service>;
  readonly slices: Cache<EndpointSlice>;
  readonly topology: EndpointTopology;
  readonly watchServices: (keysOf: (service: Ref) => Keys) => Watch[];
  /** Whether the Service's copy would have endpoints from this cluster, if addresses could cross. */
  readonly losesEndpoints: (service: Service) => boolean;
}

/** While no pod address may cross, records an Event on each Service that loses a pod by it. */
export function explainIsolation({ home, homePods, translation, recorder }: ProviderOptions, view: ServiceView): void {
  const isIsolated = (): boolean => !!translation.value.network.isolation;
  const ifIsolated = (keys: Keys): Keys => isIsolated() && keys;
  startController(home, {
    name: "isolated services",
    workers: 1,
    keys: (namespace) => (isIsolated() ? view.services.list(namespace) : []),
    watches: [
      watch(view.services, ({ metadata }) => ifIsolated(metadata)),
      watch(view.slices, ({ metadata: { namespace, labels } }) => {
        const name = labels?.[serviceNameLabel];
        return ifIsolated(name ? { namespace, name } : { allIn: namespace });
      }),
      watch(homePods, (pod, { previous, removed }) => {
        const isNewIn = (service: Service): boolean =>
          selects(service, pod) && !(previous && selects(service, previous));
        return !removed && isIsolated() && view.services.list(pod.metadata.namespace).filter(isNewIn);
      }),
      watchValue(derive([translation], () => translation.value.network.isolation, view.services.signal)),
      watchEvents(view.topology, (namespace: string | undefined) => ({ allIn: namespace })),
      ...view.watchServices(ifIsolated),
    ],
    async reconcile(ref) {
      const { network, nodeName } = translation.value;
      const service = view.services.get(ref);
      if (!network.isolation || !service) return;
      const warn = (reason: string, what: string): void =>
        recorder.record(services, service, warning(reason, `${what}, because ${network.isolation}`));
      if (homePods.list(ref.namespace).some((pod) => selects(service, pod)))
        warn("PodsNotReachable", `Pods on node ${nodeName} get no traffic through this Service here`);
      if (view.losesEndpoints(service))
        warn(
          "EndpointNotReflected",
          `Pods on node ${nodeName} cannot reach this Service's endpoints outside that node`,
        );
    },
  });
}

function selects(service: Service, pod: Pod): boolean {
  return !isFinished(pod.status) && selectsPod(service, pod);
}
