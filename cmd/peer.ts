import { requestSlice } from "../src/admin/slices.ts";
import { awaitNode } from "../src/admin/virtual-nodes.ts";
import { longestSliceName } from "../src/api/peering-names.ts";
import { fitName } from "../src/kube/objects.ts";
import { authenticateUsage, handshake } from "./authenticate.ts";
import { networkFlag } from "./create.ts";
import { amountFlags, amountsOf } from "./flags/amounts.ts";
import { flag, parseArguments, toggle } from "./flags/parse.ts";
import { open, timeoutFlag } from "./flags/session.ts";
import { text } from "./flags/values.ts";

const ignored = flag(text, "value");
const fabricFlags = {
  "in-band": toggle(),
  mtu: ignored,
  "gw-server-service-location": ignored,
  "gw-server-service-type": ignored,
  "gw-server-service-port": ignored,
  "gw-server-service-nodeport": ignored,
  "gw-server-service-loadbalancerip": ignored,
  "gw-client-address": ignored,
  "gw-client-port": ignored,
};

export const peerUsage = {
  name: "peer",
  summary: "Make this cluster a consumer of a provider, and wait until the provider's node is Ready.",
  flags: {
    ...authenticateUsage.flags,
    timeout: timeoutFlag("10m"),
    "create-resource-slice": toggle("ask for resources, in a ResourceSlice named after the provider", true),
    "resource-slice-class": flag(text, "class", "which of the provider's controllers decides", "default"),
    "create-virtual-node": toggle("make a node of the slice", true),
    ...amountFlags,
    network: networkFlag,
    "networking-disabled": toggle(),
    "skip-validation": toggle(),
    ...fabricFlags,
  },
  examples: [
    "twinlet peer --remote-kubeconfig provider.yaml",
    "twinlet peer --remote-context farm --cpu 16 --memory 64Gi --resource nvidia.com/gpu=2",
  ],
};

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(peerUsage, args);
  const consumer = open(flags, stop, "the consumer");
  const given = Object.entries(flags).flatMap(([name, value]) => (name in fabricFlags && value ? [name] : []));
  const { providerId, namespace } = await handshake(consumer, flags, given);
  if (!flags["create-resource-slice"]) return;
  const slice = { namespace, name: fitName(providerId, longestSliceName) };
  const withNode = flags["create-virtual-node"];
  await requestSlice(consumer, {
    ...slice,
    providerId,
    withNode,
    network: flags.network,
    class: flags["resource-slice-class"],
    resources: amountsOf(flags),
  });
  if (withNode) await awaitNode(consumer, slice);
}
