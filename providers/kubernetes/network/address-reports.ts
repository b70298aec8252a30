import type { Cache } from "../../../src/kube/cache.ts";
import type { EndpointSlice, Pod } from "../../../src/kube/types.ts";
import { ReferenceCount } from "../../../src/mapping/reference-index.ts";
import { providerAddressesOf } from "../../../src/network/pod-ranges.ts";
import { podAddressesIn } from "../../../src/translate/endpoint-slice.ts";
import type { ProviderOptions } from "../options.ts";
import type { EndpointTopology } from "./topology.ts";

// Reports the pod addresses that the agent comes across on each side, so that an overlap is found before one crosses.

export function reportEndpointAddresses(
  { networks: { overlap } }: ProviderOptions,
  { twins, slices }: { twins: Cache<Pod>; slices: Cache<EndpointSlice> },
  topology: EndpointTopology,
): void {
  const addressesIn = (slice: EndpointSlice): string[] =>
    topology.isLoaded(slice.metadata.namespace ?? "")
      ? podAddressesIn(slice, (nodeName) => !topology.isOnProvider(nodeName))
      : [];
  // The index must not depend on the list of nodes, which can change. A machine in both clusters hands out no address twice anyway.
  const anyMachine = { machines: new Map<string, string>() };
  const twinAddresses: ReferenceCount<Pod> = new ReferenceCount(
    twins,
    (twin) => providerAddressesOf(twin, anyMachine).map((name) => ({ namespace: "", name })),
    (ref) => {
      const lists = (slice: EndpointSlice): boolean =>
        !!slice.endpoints?.some(({ addresses }) => addresses[0] === ref.name) && addressesIn(slice).includes(ref.name);
      if (slices.list().some(lists) && twinAddresses.has(ref)) overlap.report("both", ref.name);
    },
  );
  const report = (slice: EndpointSlice): void => {
    for (const address of addressesIn(slice))
      overlap.report(twinAddresses.has({ name: address }) ? "both" : "home", address);
  };
  const reportAll = (namespace?: string): void => slices.list(namespace).forEach(report);
  slices.onChange(({ object, removed }) => removed || report(object));
  topology.onChange(reportAll);
  overlap.onRangesChange(reportAll, slices.signal);
}
