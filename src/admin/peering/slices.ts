import { isSliceAccepted, sliceDenial } from "../../api/health.ts";
import { annotations, labels, type NetworkMode } from "../../api/names.ts";
import { peeringAnnotations, peeringLabels } from "../../api/peering-names.ts";
import { requestHash, type ResourceSlice, type SliceStatus } from "../../api/resource-slice.ts";
import { resourceSlices } from "../../api/resources.ts";
import { digest } from "../../kube/objects.ts";
import { parseQuantity } from "../../kube/quantity.ts";
import type { StringMap } from "../../kube/types.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { amountsText, say, warn } from "../output.ts";

export interface SliceRequest {
  readonly name: string;
  readonly namespace: string;
  readonly providerId: string;
  readonly class: string;
  readonly resources: StringMap;
  readonly withNode: boolean;
  /** The controller passes it on to the slice's VirtualNode. */
  readonly network: NetworkMode | undefined;
}

/** If a verdict does not say which request it answers, an unchanged one counts as stale for this long. */
const staleVerdictMs = 5000;

export function sliceFor(request: SliceRequest): ResourceSlice {
  const { name, namespace, providerId, resources, withNode } = request;
  return {
    metadata: {
      name,
      namespace,
      labels: {
        [labels.remoteClusterId]: providerId,
        [peeringLabels.remoteId]: providerId,
        [peeringLabels.replication]: "true",
      },
      annotations: {
        [peeringAnnotations.createVirtualNode]: String(withNode),
        ...(request.network && { [annotations.network]: request.network }),
      },
    },
    spec: {
      class: request.class,
      providerClusterID: providerId,
      ...(Object.keys(resources).length > 0 && { resources }),
    },
  };
}

/** Creates or resizes the slice, and waits for the grant. Amounts that are not named stay as they are. */
export async function requestSlice(cluster: AdminCluster, request: SliceRequest): Promise<void> {
  const { name, namespace, providerId } = request;
  const before = await cluster.find(resourceSlices, name, namespace);
  const wanted = sliceFor(request);
  const slice = await cluster.createOrUpdate(resourceSlices, wanted, ({ spec }) => ({
    spec: {
      ...spec,
      ...wanted.spec,
      resources: wanted.spec?.resources ? { ...spec?.resources, ...request.resources } : spec?.resources,
    },
  }));
  const isChanged = before !== undefined && before.metadata.generation !== slice.metadata.generation;
  const trustAt = Date.now() + (isChanged ? staleVerdictMs : 0);
  const differingFrom = ({ resources = {} }: SliceStatus): string[] =>
    Object.entries(request.resources).flatMap(([key, asked]) =>
      parseQuantity(resources[key] ?? 0) === parseQuantity(asked) ? [] : [key],
    );

  const granted = await cluster.waitForObject(
    `${providerId} to grant ResourceSlice ${name}`,
    resourceSlices,
    slice,
    (current) => {
      const { status = {} } = current;
      const denial = sliceDenial(status);
      const isStale =
        status.answers && request.class === before?.spec?.class
          ? status.answers !== requestHash(current)
          : Date.now() < trustAt && verdictOf(status) === verdictOf(before?.status);
      if (isStale && (denial || differingFrom(status).length > 0)) return new Pending();
      if (denial)
        throw new Error(
          `${providerId} has denied ResourceSlice ${name}: ${denial.message ?? denial.reason ?? "no reason given"}`,
        );
      return isSliceAccepted(status) ? status : new Pending(status.message);
    },
  );
  say(`${providerId} grants ResourceSlice ${name} ${amountsText(granted.resources)}`);
  const differing = differingFrom(granted);
  if (differing.length > 0) warn(`the grant of ${differing.join(", ")} is not what was asked for`);
}

const verdictOf = (status: SliceStatus | undefined): string => digest([status?.conditions, status?.resources]);
