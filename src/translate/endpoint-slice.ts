import { annotations, labels } from "../api/names.ts";
import { omit } from "../kube/objects.ts";
import type { Endpoint, EndpointSlice } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { twinMetadata } from "./metadata.ts";

export const serviceNameLabel = "kubernetes.io/service-name";
export const sliceManagerLabel = "endpointslice.kubernetes.io/managed-by";
/** The provider's own slices inherit our labels from the Service's twin, and only this tells the two apart. */
export const copiedSliceLabels = { [sliceManagerLabel]: "endpointslice.reflection.liqo.io" };
const sliceController = "endpointslice-controller.k8s.io";
const triggerTime = "endpoints.kubernetes.io/last-change-trigger-time";

/** What a slice's twin depends on besides the slice. */
export interface SliceTopology {
  /** Whether this node's pods have their twins in the same twin namespace. */
  readonly sharesTwinNamespace: (nodeName: string) => boolean;
  /** The address under which Liqo's fabric exposes one from outside home's pod ranges. */
  readonly aliasOf: (address: string) => string | undefined;
  /** Set for a Service that asks for direct connections: the other provider that a node stands for. */
  readonly directTo?: ((nodeName: string) => string | undefined) | undefined;
}

/** The endpoints to copy. Twins that the Service selects are left out, since the provider's own controller lists them. */
export function foreignEndpoints(
  { metadata, endpoints }: EndpointSlice,
  { sharesTwinNamespace }: SliceTopology,
): Endpoint[] {
  const bySelector = metadata.labels?.[sliceManagerLabel] === sliceController;
  return (endpoints ?? []).filter(({ nodeName }) => !(bySelector && nodeName && sharesTwinNamespace(nodeName)));
}

/** The addresses that pods on the chosen nodes hold now. A pod that is not ready may have lost its own to another. */
export function podAddressesIn({ metadata, endpoints }: EndpointSlice, isChosen: (node: string) => boolean): string[] {
  if (metadata.labels?.[sliceManagerLabel] !== sliceController) return [];
  return (endpoints ?? []).flatMap(({ addresses, nodeName, conditions }) =>
    nodeName && conditions?.serving !== false && !conditions?.terminating && isChosen(nodeName) ? addresses : [],
  );
}

/** The slice's copy, and the addresses that it leaves out because the provider could not reach them. */
export function twinSlice(
  source: EndpointSlice,
  topology: SliceTopology,
  context: TranslationContext,
): { twin: EndpointSlice; untranslated: string[] } {
  const untranslated: string[] = [];
  const direct = new Map<string, string[]>();
  const seen = new Set<string>();
  const translate = (address: string, nodeName: string | undefined): string[] => {
    const cluster = nodeName && topology.directTo?.(nodeName);
    if (cluster) direct.set(cluster, [...(direct.get(cluster) ?? []), address]);
    const isKept = cluster || source.addressType === "FQDN";
    const there = isKept ? address : context.network.addressOnProvider(address, topology.aliasOf);
    if (!there) untranslated.push(address);
    return there ? [there] : [];
  };
  // A terminating pod can have the same address as a new one. The ready endpoint wins.
  const readyFirst = foreignEndpoints(source, topology).toSorted((a, b) => unreadiness(a) - unreadiness(b));
  const endpoints = readyFirst.flatMap(({ deprecatedTopology, targetRef, hints, ...endpoint }): Endpoint[] => {
    const addresses = endpoint.addresses
      .flatMap((address) => translate(address, endpoint.nodeName))
      .filter((address) => !seen.has(address) && seen.add(address));
    if (addresses.length === 0) return [];
    // Rename the node and the pod's kind, so that the provider does not mistake them for its own.
    const reference = targetRef && { ...targetRef, kind: `Remote${targetRef.kind ?? ""}`, resourceVersion: undefined };
    const { forNodes, ...portable } = hints ?? {};
    const otherHints = Object.keys(portable).length > 0 ? portable : undefined;
    return [{ ...endpoint, addresses, nodeName: context.homeId, targetRef: reference, hints: otherHints }];
  });

  const metadata = twinMetadata(source.metadata, context);
  const service = metadata.labels?.[serviceNameLabel];
  const serviceCopy = service && context.mapping.copyName({ namespace: source.metadata.namespace, name: service });
  const clusterAddresses = Object.fromEntries(direct);
  const twin = {
    ...source,
    metadata: {
      ...metadata,
      labels: {
        ...omit(metadata.labels, (key) => key === labels.managedBy),
        ...copiedSliceLabels,
        ...(serviceCopy && { [serviceNameLabel]: serviceCopy }),
      },
      annotations: {
        ...omit(metadata.annotations, (key) => key === triggerTime),
        ...(direct.size > 0 && { [annotations.directConnectionsData]: JSON.stringify({ clusterAddresses }) }),
      },
    },
    endpoints,
    ports: source.ports ?? undefined,
  };
  return { twin, untranslated };
}

function unreadiness({ conditions }: Endpoint): number {
  return Number(conditions?.ready === false) + Number(conditions?.serving === false);
}
