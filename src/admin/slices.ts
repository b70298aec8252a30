import { annotations, labels, type NetworkMode } from "../api/names.ts";
import { peeringAnnotations, peeringLabels } from "../api/peering-names.ts";
import { requestHash, type ResourceSlice, type SliceStatus } from "../api/resource-slice.ts";
import { resourceSlices } from "../api/resources.ts";
import { digest } from "../kube/objects.ts";
import { parseQuantity } from "../kube/quantity.ts";
import type { StringMap } from "../kube/types.ts";
import { amountsText } from "./output.ts";
import { Pending } from "./session.ts";
import type { Side } from "./side.ts";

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

/** Where a verdict does not say which request it answers, an unchanged one is believed only after this long. */
const secondThoughtsMs = 5000;

export function sliceFor({
  name,
  namespace,
  providerId,
  resources,
  withNode,
  ...request
}: SliceRequest): ResourceSlice {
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

/** Makes or resizes the slice, and waits for the grant. Amounts that are not named stay as they are. */
export async function requestSlice(side: Side, request: SliceRequest): Promise<void> {
  const { name, namespace, providerId } = request;
  const before = await side.find(resourceSlices, name, namespace);
  const wanted = sliceFor(request);
  const slice = await side.put(resourceSlices, wanted, ({ spec }) => ({
    spec: {
      ...spec,
      ...wanted.spec,
      resources: wanted.spec?.resources ? { ...spec?.resources, ...request.resources } : spec?.resources,
    },
  }));
  const isChanged = before !== undefined && before.metadata.generation !== slice.metadata.generation;
  const believeAt = Date.now() + (isChanged ? secondThoughtsMs : 0);
  const lacking = ({ resources = {} }: SliceStatus): string[] =>
    Object.entries(request.resources).flatMap(([key, asked]) =>
      parseQuantity(resources[key] ?? 0) === parseQuantity(asked) ? [] : [key],
    );

  const granted = await side.watch(`${providerId} to grant ResourceSlice ${name}`, resourceSlices, slice, (current) => {
    const { status = {} } = current;
    const denial = status.conditions?.find((condition) => condition.status === "Denied");
    const isOld =
      status.answers && request.class === before?.spec?.class
        ? status.answers !== requestHash(current)
        : Date.now() < believeAt && verdictOf(status) === verdictOf(before?.status);
    if (isOld && (denial || lacking(status).length > 0)) return new Pending();
    if (denial)
      throw new Error(
        `${providerId} has denied ResourceSlice ${name}: ${denial.message ?? denial.reason ?? "no reason given"}`,
      );
    return isAccepted(status) ? status : new Pending(status.message);
  });
  side.session.say(`${providerId} grants ResourceSlice ${name} ${amountsText(granted.resources)}`);
  const differing = lacking(granted);
  if (differing.length > 0) side.session.warn(`the grant of ${differing.join(", ")} is not what was asked for`);
}

export function isAccepted(status: SliceStatus | undefined): boolean {
  return ["Authentication", "Resources"].every((type) =>
    status?.conditions?.some((condition) => condition.type === type && condition.status === "Accepted"),
  );
}

const verdictOf = (status: SliceStatus | undefined): string => digest([status?.conditions, status?.resources]);
