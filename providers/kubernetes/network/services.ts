import { annotations, labels, managers } from "../../../src/api/names.ts";
import { shadowSlices } from "../../../src/api/resources.ts";
import type { ShadowEndpointSlice } from "../../../src/api/shadows.ts";
import type { SyncContext } from "../../../src/custom-resources/translate.ts";
import { serviceKind } from "../../../src/kinds/built-in.ts";
import type { ReflectedKind } from "../../../src/kinds/kind.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { hasLabels, selectorOf, type Ref } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { endpointSlices, services } from "../../../src/kube/resources.ts";
import type { EndpointSlice, KubeObject, Service } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import type { Reflection } from "../../../src/reflect/engine.ts";
import {
  copiedSliceLabels,
  foreignEndpoints,
  serviceNameLabel,
  twinSlice,
  type SliceTopology,
} from "../../../src/translate/endpoint-slice.ts";
import { isSwitchedOn } from "../../../src/translate/metadata.ts";
import type { Outgoing } from "../dependencies/outgoing.ts";
import { withAddressesHome } from "./addresses-home.ts";
import { explainIsolation } from "./isolation-events.ts";
import { reportEndpointAddresses } from "./sightings.ts";
import { EndpointTopology } from "./topology.ts";

interface Services {
  readonly source: Cache<Service>;
  readonly target: Cache<Service>;
  readonly reflection: Reflection<Service, Service, SyncContext>;
}

/** Copies Services, and the endpoints of theirs that the provider cannot find for itself. */
export function reflectServices(outgoing: Outgoing): void {
  const { options } = outgoing;
  const { service, endpointslice } = options.kinds;
  const [source, target] = [outgoing.homeCache(services), outgoing.twinCache(services)];
  const kind = withAddressesHome(
    serviceKind(service.policy),
    source,
    options,
    ({ spec }) => spec.type === "LoadBalancer",
  );
  const reflection = outgoing.reflect(kind, { ...service, source, target });
  if (endpointslice.workers > 0) reflectSlices(outgoing, { source, target, reflection });
}

function reflectSlices(outgoing: Outgoing, ofServices: Services): void {
  const { translation, backend, kinds } = outgoing.options;
  const source = outgoing.homeCache(endpointSlices, { optional: true });
  const labelSelector = selectorOf({ [labels.origin]: translation.value.homeId, ...copiedSliceLabels });
  const plain = outgoing.twinCache(endpointSlices, { optional: true, labelSelector });
  const shadows = outgoing.twinCache(shadowSlices, { optional: true });
  const running: Pick<Reflection<KubeObject>, "enqueue" | "invalidate">[] = [];
  const invalidate = (namespace: string | undefined): void => running.forEach((each) => each.invalidate(namespace));
  const topology = new EndpointTopology(outgoing.options);
  reportEndpointAddresses(outgoing.options, { twins: outgoing.twins.cache, slices: source }, topology);
  topology.onChange(invalidate);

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
  running.push(
    outgoing.reflect(plainKind, { ...kinds.endpointslice, source, target: plain }),
    outgoing.reflect(shadowKind, { ...kinds.endpointslice, source, target: shadows }),
  );

  ofServices.source.onState(invalidate);
  for (const cache of [ofServices.target, plain, shadows]) outgoing.twins.onStateOf(cache, invalidate);
  const byService = new ReferenceCount(source, ({ metadata }) => [metadata.labels?.[serviceNameLabel] ?? ""]);
  const explain = explainIsolation(outgoing.options, {
    services: ofServices.source,
    slices: source,
    losesEndpoints: ({ metadata }) =>
      topology.isLoaded(metadata.namespace ?? "") &&
      byService.referrers(metadata).some((ref) => {
        const slice = source.get(ref);
        return !!slice && kind.wanted(slice);
      }),
  });
  topology.onChange(explain);
  const enqueueSlicesOf = (service: Ref): void => {
    explain(service.namespace, service.name);
    for (const slice of byService.referrers(service)) running.forEach((each) => each.enqueue(slice));
  };
  ofServices.source.onChange(({ object, previous, removed }) => {
    if (asksDirect(object) !== asksDirect(previous)) invalidate(object.metadata.namespace);
    else if (removed || !previous) enqueueSlicesOf(object.metadata);
  });
  ofServices.target.onChange(({ object, previous, removed }) => {
    const ref = (removed || !previous) && ofServices.reflection.sourceOf(object);
    if (ref) enqueueSlicesOf(ref);
  });
}

type SliceKind = Pick<ReflectedKind<EndpointSlice>, "wanted" | "notices" | "subjects"> & {
  readonly twin: (...args: Parameters<ReflectedKind<EndpointSlice>["twin"]>) => EndpointSlice;
};

function sliceKind({ source, reflection }: Services, topology: EndpointTopology): SliceKind {
  const serviceOf = ({ metadata }: EndpointSlice): Service | undefined =>
    source.get({ namespace: metadata.namespace, name: metadata.labels?.[serviceNameLabel] ?? "" });
  const around = (slice: EndpointSlice): SliceTopology =>
    topology.of(slice.metadata.namespace ?? "", asksDirect(serviceOf(slice)));
  return {
    wanted: (slice) => {
      if (isSwitchedOn(slice, annotations.skipReflection)) return false;
      // A slice would otherwise divert a Service of the provider's that has the same name.
      const service = serviceOf(slice);
      return !!service && !!reflection.twinOf(service.metadata) && foreignEndpoints(slice, around(slice)).length > 0;
    },
    twin: (slice, context) => twinSlice(slice, around(slice), context).twin,
    notices: (slice, context) => {
      const { untranslated } = twinSlice(slice, around(slice), context);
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
