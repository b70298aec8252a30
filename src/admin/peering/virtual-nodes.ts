import { isSliceAccepted, sliceDenial, virtualNodeProblem } from "../../api/health.ts";
import { annotations, labels, type NetworkMode } from "../../api/names.ts";
import { kubeconfigSecretName, longestSliceName, sliceIdentityName } from "../../api/peering-names.ts";
import type { SliceStatus } from "../../api/resource-slice.ts";
import { resourceSlices, virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { fitName, omit, type NamespacedRef } from "../../kube/objects.ts";
import { nodes, secrets } from "../../kube/resources.ts";
import type { StringMap } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { say } from "../output.ts";
import { requestSlice, type SliceRequest } from "./slices.ts";

type Spec = NonNullable<VirtualNode["spec"]>;

export interface NodeRequest extends NamespacedRef {
  readonly providerId: string;
  readonly source: { readonly slice: string } | { readonly secret: string };
  readonly createNode: boolean;
  readonly disableNetworkCheck: boolean;
  readonly network: NetworkMode | undefined;
  readonly template: NamespacedRef | undefined;
  readonly runtimeClassName: string | undefined;
  /** These override what the source gives. */
  readonly resources: StringMap;
  readonly labels: StringMap;
  readonly nodeSelector: StringMap;
  readonly storageClasses: readonly string[];
  readonly ingressClasses: readonly string[];
  readonly loadBalancerClasses: readonly string[];
}

const defaultSize = { cpu: "2", memory: "4Gi", pods: "110" };

export async function virtualNodeFor(cluster: AdminCluster, request: NodeRequest): Promise<VirtualNode> {
  const { name, namespace, providerId, source, runtimeClassName } = request;
  const grant: SliceStatus =
    "slice" in source ? await grantOf(cluster, namespace, source.slice) : { resources: defaultSize };
  const nodeSelector = { ...grant.nodeSelector, ...request.nodeSelector };
  const patch = {
    ...(Object.keys(nodeSelector).length > 0 && { nodeSelector }),
    ...(runtimeClassName && { runtimeClassName }),
  };
  const classes = <T>(names: readonly string[], entry: (name: string) => T) =>
    names.length > 0 ? names.map((each, index) => ({ ...entry(each), default: index === 0 })) : undefined;
  const spec: Spec = {
    clusterID: providerId,
    createNode: request.createNode,
    disableNetworkCheck: request.disableNetworkCheck,
    kubeconfigSecretRef: {
      name: "slice" in source ? kubeconfigSecretName(sliceIdentityName(source.slice)) : source.secret,
    },
    labels: { ...grant.nodeLabels, ...request.labels, [labels.remoteClusterId]: providerId },
    resourceQuota: { hard: { ...grant.resources, ...request.resources } },
    storageClasses:
      classes(request.storageClasses, (storageClassName) => ({ storageClassName })) ?? grant.storageClasses,
    ingressClasses:
      classes(request.ingressClasses, (ingressClassName) => ({ ingressClassName })) ?? grant.ingressClasses,
    loadBalancerClasses:
      classes(request.loadBalancerClasses, (loadBalancerClassName) => ({ loadBalancerClassName })) ??
      grant.loadBalancerClasses,
    offloadingPatch: Object.keys(patch).length > 0 ? patch : undefined,
    vkOptionsTemplateRef: request.template,
  };
  const metadata = {
    name,
    namespace,
    labels: { [labels.remoteClusterId]: providerId },
    ...(request.network && { annotations: { [annotations.network]: request.network } }),
  };
  return { metadata, spec };
}

async function grantOf(cluster: AdminCluster, namespace: string, name: string): Promise<SliceStatus> {
  const slice = await cluster.find(resourceSlices, name, namespace);
  if (!slice)
    throw new InputError(`there is no ResourceSlice ${name} in ${namespace}; "twinlet create resourceslice" makes one`);
  const { status } = slice;
  if (status && isSliceAccepted(status)) return status;
  const cause = sliceDenial(status)?.message ?? status?.message;
  throw new Error(`ResourceSlice ${name} is not granted${cause ? `: ${cause}` : ""}`);
}

export async function createVirtualNode(cluster: AdminCluster, request: NodeRequest): Promise<void> {
  const { name, namespace, source } = request;
  const wanted = await virtualNodeFor(cluster, request);
  if ("secret" in source && !(await cluster.find(secrets, source.secret, namespace))?.data?.kubeconfig)
    throw new InputError(`there is no Secret ${source.secret} with the key "kubeconfig" in ${namespace}`);
  const given = omit<unknown>(wanted.spec, (key) => wanted.spec?.[key as keyof Spec] === undefined);
  await cluster.createOrUpdate(virtualNodes, wanted, ({ spec }) => ({ spec: { ...spec, ...given } }));
  say(`Wrote VirtualNode ${name} in ${namespace}`);
  if (request.createNode) await awaitNode(cluster, request);
}

export async function awaitNode({ command, client }: AdminCluster, { namespace, name }: NamespacedRef): Promise<void> {
  await command.waitFor(`node ${name} to be Ready`, async () => {
    const virtualNode = await client.get(virtualNodes, { namespace, name });
    if (!virtualNode)
      return new Pending(
        (await client.get(resourceSlices, { namespace, name }))?.status?.message ?? "there is no VirtualNode yet",
      );
    const node = await client.get(nodes, { name });
    const isOurs = node?.metadata.labels?.[labels.remoteClusterId] === virtualNode.spec?.clusterID;
    const ready = isOurs ? node?.status?.conditions?.find(({ type }) => type === "Ready") : undefined;
    if (ready?.status !== "True") return new Pending(ready?.message ?? virtualNodeProblem(virtualNode));
  });
  say(`Node ${name} is Ready`);
}

/** Requests the slice of a new peering, which is named after the provider, and waits for its node. */
export async function requestFirstSlice(consumer: AdminCluster, request: Omit<SliceRequest, "name">): Promise<void> {
  const slice = { ...request, name: fitName(request.providerId, longestSliceName) };
  await requestSlice(consumer, slice);
  if (slice.withNode) await awaitNode(consumer, slice);
}
