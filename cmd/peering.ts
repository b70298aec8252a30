import type { AdminCluster } from "../src/admin/cluster.ts";
import { warn } from "../src/admin/output.ts";
import { authenticate as runHandshake } from "../src/admin/peering/handshake.ts";
import { unpeer as endPeering } from "../src/admin/peering/unpeer.ts";
import { requestFirstSlice } from "../src/admin/peering/virtual-nodes.ts";
import { InputError } from "../src/util/errors.ts";
import { connect, connectToProvider, namesProvider, timeoutFlag, twoClusterFlags } from "./flags/admin.ts";
import { amountFlags, amountsOf, networkFlag } from "./flags/amounts.ts";
import { command } from "./flags/command.ts";
import { flag, toggle, type Flags } from "./flags/parse.ts";
import { clusterId, orEmpty, text } from "./flags/values.ts";

function proxyUrl(url: string): string {
  if (/^(https?|socks5):\/\//.test(url) && URL.canParse(url)) return url;
  throw new InputError("that is not a proxy's URL; write one like http://10.0.0.7:3128");
}

const handshakeFlags = {
  ...twoClusterFlags,
  timeout: timeoutFlag("2m"),
  "proxy-url": flag(orEmpty(proxyUrl), "url", "a proxy through which this cluster reaches the provider's API server"),
  "in-band": toggle(),
};

export const authenticate = command({
  name: "authenticate",
  aliases: ["auth"],
  summary: "Make this cluster a tenant of a provider, without asking for resources.",
  flags: handshakeFlags,
  examples: ["twinlet authenticate --remote-kubeconfig provider.yaml"],
  async run(flags, stop) {
    await handshake(connect(flags, stop, "the consumer"), flags);
  },
});

function handshake(consumer: AdminCluster, flags: Flags<typeof handshakeFlags>): ReturnType<typeof runHandshake> {
  const ignored = Object.entries(flags).flatMap(([name, value]) => (name in fabricFlags && value ? [`--${name}`] : []));
  if (ignored.length > 0) warn(`twinlet has no network fabric, so it ignores ${ignored.join(", ")}`);
  return runHandshake(consumer, connectToProvider(flags, consumer), flags["proxy-url"]);
}

const ignoredFlag = flag(text, "value");
/** liqoctl's flags for its network fabric. */
const fabricFlags = {
  "in-band": toggle(),
  mtu: ignoredFlag,
  "gw-server-service-location": ignoredFlag,
  "gw-server-service-type": ignoredFlag,
  "gw-server-service-port": ignoredFlag,
  "gw-server-service-nodeport": ignoredFlag,
  "gw-server-service-loadbalancerip": ignoredFlag,
  "gw-client-address": ignoredFlag,
  "gw-client-port": ignoredFlag,
};

export const peer = command({
  name: "peer",
  summary: "Make this cluster a consumer of a provider, and wait until the provider's node is Ready.",
  flags: {
    ...handshakeFlags,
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
  async run(flags, stop) {
    const consumer = connect(flags, stop, "the consumer");
    const tenancy = await handshake(consumer, flags);
    if (!flags["create-resource-slice"]) return;
    await requestFirstSlice(consumer, {
      ...tenancy,
      withNode: flags["create-virtual-node"],
      network: flags.network,
      class: flags["resource-slice-class"],
      resources: amountsOf(flags),
    });
  },
});

export const unpeer = command({
  name: "unpeer",
  summary: "Drain a provider's nodes, and take away all that the peering made in both clusters.",
  flags: {
    ...twoClusterFlags,
    timeout: timeoutFlag("2m"),
    wait: toggle("wait until the tenant namespaces are gone too", true),
    "delete-namespaces": toggle(
      "delete the tenant namespaces even if made by hand, or other objects are in them",
      false,
    ),
    "delete-data": toggle("also delete the twin namespaces that hold volume claims", false),
    force: toggle("go on without a provider that is gone for good", false),
    "remote-cluster-id": flag(clusterId, "id", "names that provider, in place of its kubeconfig"),
  },
  examples: ["twinlet unpeer --remote-kubeconfig provider.yaml", "twinlet unpeer --force --remote-cluster-id farm"],
  async run(flags, stop) {
    const consumer = connect(flags, stop, "the consumer");
    await endPeering(consumer, flags.force && !namesProvider(flags) ? undefined : connectToProvider(flags, consumer), {
      providerId: flags["remote-cluster-id"],
      force: flags.force,
      deletesData: flags["delete-data"],
      deletesNamespaces: flags["delete-namespaces"],
      wait: flags.wait,
    });
  },
});
