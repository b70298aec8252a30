import { annotations, labels, managers } from "../../../src/api/names.ts";
import { shadowSlices } from "../../../src/api/resources.ts";
import type { ShadowEndpointSlice } from "../../../src/api/shadows.ts";
import type { ReflectedKind } from "../../../src/kinds/kind.ts";
import { serviceKind } from "../../../src/kinds/service.ts";
import { watch, watchEvents, type Keys, type Watch } from "../../../src/kube/controller.ts";
import { hasLabels, selectorOf, type Ref } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { endpointSlices, services } from "../../../src/kube/resources.ts";
import type { EndpointSlice, KubeObject, Service } from "../../../src/kube/types.ts";
import { watchSourceState, watchTargetState } from "../../../src/mapping/changes.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import {
  copiedSliceLabels,
  foreignEndpoints,
  serviceNameLabel,
  twinSlice,
  type SliceTopology,
} from "../../../src/translate/endpoint-slice.ts";
import { isSwitchedOn } from "../../../src/translate/metadata.ts";
import { throughRelay, twinService } from "../../../src/translate/service.ts";
import type { Outgoing, ReflectingKind, RunningKind } from "../dependencies/outgoing.ts";
import type { TunnelSwitch } from "../tunnel/switch.ts";
import { reportEndpointAddresses } from "./address-reports.ts";
import { withAddressesHome } from "./addresses-home.ts";
import { explainIsolation } from "./isolation-events.ts";
import { EndpointTopology } from "./topology.ts";

type Services = ReflectingKind<Service>;

/** Copies Services, and the endpoints of theirs that the provider cannot find for itself. */
export function reflectServices(outgoing: Outgoing, tunnel: TunnelSwitch): [Services, ...RunningKind[]] {
  const { options } = outgoing;
  const { service, endpointslice } = options.kinds;
  const [source, target] = [outgoing.homeCache(services), outgoing.twinCache(services)];
  const kind = withAddressesHome(
    {
      ...serviceKind(service.policy),
      isLoaded: (namespace) => tunnel.isLoaded(namespace),
      twin(original, context) {
        const [copy, detour] = [twinService(original, context), tunnel.detourOf(original.metadata)];
        return detour ? throughRelay(copy, detour) : copy;
      },
    },
    source,
    options,
    ({ spec }) => spec.type === "LoadBalancer",
  );
  const running = outgoing.reflect(kind, { source, target, workers: service.workers });
  return [running, ...(endpointslice.workers > 0 ? reflectSlices(outgoing, running) : [])];
}

function reflectSlices(outgoing: Outgoing, ofServices: Services): RunningKind[] {
  const { translation, backend, kinds } = outgoing.options;
  const source = outgoing.homeCache(endpointSlices, { optional: true });
  const labelSelector = selectorOf({ [labels.origin]: translation.value.homeId, ...copiedSliceLabels });
  const plain = outgoing.twinCache(endpointSlices, { optional: true, labelSelector });
  const shadows = outgoing.twinCache(shadowSlices, { optional: true });
  const topology = new EndpointTopology(outgoing.options);
  reportEndpointAddresses(outgoing.options, { twins: outgoing.twins.cache, slices: source }, topology);

  const twinNamespaceOf = (namespace = ""): string => translation.value.mapping.twinNamespace(namespace) ?? "";
  const usesShadows = ({ metadata }: EndpointSlice): boolean => {
    const twinNamespace = twinNamespaceOf(metadata.namespace);
    return backend === "auto"
      ? plain.state(twinNamespace) !== "ready" && shadows.state(twinNamespace) === "ready"
      : backend === "shadowpod";
  };
  const kind = sliceKind(ofServices, topology);
  const isWanted = (slice: EndpointSlice): boolean =>
    translation.value.network.carriesPodAddresses && kind.wanted(slice);
  const shared = {
    ...kind,
    isLoaded: (namespace: string) =>
      topology.isLoaded(namespace) &&
      ofServices.source.state(namespace) === "ready" &&
      [ofServices.target, plain, shadows].every((cache) => cache.state(twinNamespaceOf(namespace)) !== "loading"),
  };
  const plainKind: ReflectedKind<EndpointSlice> = {
    ...shared,
    wanted: (slice) => !usesShadows(slice) && isWanted(slice),
    keptElsewhere: (slice) => isFromShadow(slice) || !hasLabels(slice, copiedSliceLabels),
    mustReplace: (twin, desired) => twin.addressType !== desired.addressType,
  };
  const shadowKind: ReflectedKind<EndpointSlice, ShadowEndpointSlice> = {
    ...shared,
    wanted: (slice) => usesShadows(slice) && isWanted(slice),
    twin: (slice, context) => {
      // The kind's schema has room for no other field.
      const { metadata, addressType, endpoints, ports } = kind.twin(slice, context);
      return { metadata, spec: { template: { addressType, endpoints, ports } } };
    },
  };

  const byService = new ReferenceCount(source, ({ metadata }) => [metadata.labels?.[serviceNameLabel] ?? ""]);
  /** Watches for Services and their copies that are created or deleted. */
  const watchServices = (keysOf: (service: Ref) => Keys): Watch[] => [
    watch(ofServices.source, ({ metadata }, { previous, removed }) => (removed || !previous) && keysOf(metadata)),
    watch(ofServices.target, (copy, { previous, removed }) => {
      const service = (removed || !previous) && ofServices.sourceOf(copy);
      return service && keysOf(service);
    }),
  ];
  explainIsolation(outgoing.options, {
    services: ofServices.source,
    slices: source,
    topology,
    watchServices,
    losesEndpoints: ({ metadata }) =>
      topology.isLoaded(metadata.namespace ?? "") &&
      byService.referrers(metadata).some((ref) => {
        const slice = source.get(ref);
        return !!slice && kind.wanted(slice);
      }),
  });
  const watches = (stale: (namespace?: string) => Keys): Watch[] => [
    watchEvents(topology, stale),
    watchSourceState(ofServices.source, stale),
    ...[ofServices.target, plain, shadows].map((cache) =>
      watchTargetState(cache, () => translation.value.mapping, stale),
    ),
    watch(
      ofServices.source,
      (service, { previous }) => asksDirect(service) !== asksDirect(previous) && stale(service.metadata.namespace),
    ),
    ...watchServices((service) => byService.referrers(service)),
  ];
  const ends = { source, watches, workers: kinds.endpointslice.workers };
  return [
    outgoing.reflect(plainKind, { ...ends, target: plain }),
    outgoing.reflect(shadowKind, { ...ends, target: shadows }),
  ];
}

type SliceKind = Pick<ReflectedKind<EndpointSlice>, "wanted" | "notices" | "subjects"> & {
  readonly twin: (...args: Parameters<ReflectedKind<EndpointSlice>["twin"]>) => EndpointSlice;
};

function sliceKind({ source, reflection }: Services, topology: EndpointTopology): SliceKind {
  const serviceOf = ({ metadata }: EndpointSlice): Service | undefined =>
    source.get({ namespace: metadata.namespace, name: metadata.labels?.[serviceNameLabel] ?? "" });
  const topologyOf = (slice: EndpointSlice): SliceTopology =>
    topology.of(slice.metadata.namespace ?? "", asksDirect(serviceOf(slice)));
  return {
    wanted: (slice) => {
      if (isSwitchedOn(slice, annotations.skipReflection)) return false;
      // A slice would otherwise divert a Service of the provider's that has the same name.
      const service = serviceOf(slice);
      return (
        !!service && !!reflection.twinOf(service.metadata) && foreignEndpoints(slice, topologyOf(slice)).length > 0
      );
    },
    twin: (slice, context) => twinSlice(slice, topologyOf(slice), context).twin,
    notices: (slice, context) => {
      const { untranslated } = twinSlice(slice, topologyOf(slice), context);
      if (untranslated.length === 0) return [];
      const message = `Endpoints are left out on the provider, as neither --local-podcidr nor an IP object gives them an address there: ${untranslated.join(", ")}`;
      return [warning("EndpointNotReflected", message)];
    },
    subjects: (slice) => {
      const service = serviceOf(slice);
      return [service ? [services, service] : [endpointSlices, slice]];
    },
  };
}

function asksDirect(service: Service | undefined): boolean {
  return service?.metadata.annotations?.[annotations.directConnections] === "true";
}

export function isFromShadow({ metadata }: KubeObject): boolean {
  return metadata.labels?.[labels.managedBy] === managers.shadowSlice;
}
