import { print } from "../src/admin/output.ts";
import { requestSlice, sliceFor } from "../src/admin/peering/slices.ts";
import { tenantNamespaceOf } from "../src/admin/peering/tenant-namespace.ts";
import { createVirtualNode, virtualNodeFor } from "../src/admin/peering/virtual-nodes.ts";
import { longestSliceName } from "../src/api/peering-names.ts";
import { resourceSlices, virtualNodes } from "../src/api/resources.ts";
import { refOf } from "../src/kube/objects.ts";
import { InputError } from "../src/util/errors.ts";
import { commonFlags, connect, outputFlag, required, timeoutFlag } from "./flags/admin.ts";
import { amountFlags, amountsOf, networkFlag } from "./flags/amounts.ts";
import { command } from "./flags/command.ts";
import { flag, toggle } from "./flags/parse.ts";
import { commandGroup } from "./flags/sub-verbs.ts";
import { clusterId, labelKey, labelValue, listOf, mapOf, namespaceName, objectName, text } from "./flags/values.ts";

const createFlags = {
  ...commonFlags,
  "remote-cluster-id": flag(clusterId, "id", "the provider (required)"),
  "liqo-namespace": flag(namespaceName, "name", "the controller's namespace", "liqo"),
  timeout: timeoutFlag("2m"),
  output: outputFlag(),
  ...amountFlags,
  network: networkFlag,
};

const resourceSlice = command({
  name: "create resourceslice",
  aliases: ["rs", "rslice", "resourceslices"],
  summary: "Ask a provider for resources, or change what was asked, and wait for its answer.",
  operands: ["name"],
  flags: {
    ...createFlags,
    class: flag(text, "class", "which of the provider's controllers decides", "default"),
    "no-virtual-node": toggle("make no node of the slice", false),
  },
  examples: ["twinlet create resourceslice mypool --remote-cluster-id farm --cpu 8 --memory 32Gi"],
  async run(flags, stop, [operand = ""]) {
    const name = objectName(operand);
    if (name.length > longestSliceName)
      throw new InputError(`a slice's name may have ${longestSliceName} characters at most`);
    const providerId = required("remote-cluster-id", flags["remote-cluster-id"]);
    const cluster = connect(flags, stop);
    const namespace = await tenantNamespaceOf(cluster, providerId);
    const request = {
      name,
      namespace,
      providerId,
      class: flags.class,
      resources: amountsOf(flags),
      withNode: !flags["no-virtual-node"],
      network: flags.network,
    };
    if (flags.output) print(flags.output, cluster.manifest(resourceSlices, sliceFor(request)));
    else await requestSlice(cluster, request);
  },
});

const labelMap = mapOf(labelKey, labelValue);

const virtualNode = command({
  name: "create virtualnode",
  aliases: ["vn", "virtualnodes"],
  summary:
    "Make a node of a slice, whose grant is its default size, or of a kubeconfig Secret (cpu=2, memory=4Gi, pods=110).",
  operands: ["name"],
  flags: {
    ...createFlags,
    "resource-slice-name": flag(objectName, "name", "the slice to use"),
    "kubeconfig-secret-name": flag(objectName, "name", "or the Secret, in the provider's tenant namespace"),
    "create-node": toggle("register a Node, and wait until it is Ready", true),
    "disable-network-check": toggle("leave the network between the clusters out of the Node's conditions", false),
    "vk-options-template": flag(text, "namespace/name", "the VkOptionsTemplate; a bare name is in --liqo-namespace"),
    "runtime-class-name": flag(objectName, "name", "the provider's RuntimeClass for the node's pods"),
    labels: flag(labelMap, "k=v,...", "for the Node", ""),
    "node-selector": flag(labelMap, "k=v,...", "labels that a provider's node must have to run the pods", ""),
    "storage-classes": flag(listOf(text), "names", "the provider's; the first is the default", ""),
    "ingress-classes": flag(listOf(text), "names", "the same for ingresses", ""),
    "load-balancer-classes": flag(listOf(text), "names", "the same for load balancers", ""),
  },
  examples: [
    "twinlet create virtualnode mynode --remote-cluster-id farm --resource-slice-name mypool",
    "twinlet create virtualnode mynode --remote-cluster-id farm --kubeconfig-secret-name farm -o yaml",
  ],
  async run(flags, stop, [operand = ""]) {
    const name = objectName(operand);
    const providerId = required("remote-cluster-id", flags["remote-cluster-id"]);
    const { "resource-slice-name": slice, "kubeconfig-secret-name": secret, "vk-options-template": written } = flags;
    const source = slice ? { slice } : secret && { secret };
    if (!source || (slice && secret))
      throw new InputError("give either --resource-slice-name or --kubeconfig-secret-name");
    const ref = written ? refOf(written) : undefined;
    const template = ref && {
      namespace: namespaceName(ref.namespace || flags["liqo-namespace"]),
      name: objectName(ref.name),
    };
    const cluster = connect(flags, stop);
    const request = {
      name,
      namespace: await tenantNamespaceOf(cluster, providerId),
      providerId,
      source,
      template,
      createNode: flags["create-node"],
      disableNetworkCheck: flags["disable-network-check"],
      network: flags.network,
      runtimeClassName: flags["runtime-class-name"],
      resources: amountsOf(flags),
      labels: flags.labels,
      nodeSelector: flags["node-selector"],
      storageClasses: flags["storage-classes"],
      ingressClasses: flags["ingress-classes"],
      loadBalancerClasses: flags["load-balancer-classes"],
    };
    if (flags.output) print(flags.output, cluster.manifest(virtualNodes, await virtualNodeFor(cluster, request)));
    else await createVirtualNode(cluster, request);
  },
});

export const create = commandGroup("create", resourceSlice, virtualNode);
