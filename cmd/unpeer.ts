import { unpeer } from "../src/admin/unpeer.ts";
import { flag, parseArguments, toggle } from "./flags/parse.ts";
import { namesProvider, open, openProvider, timeoutFlag, twoClusterFlags } from "./flags/session.ts";
import { clusterId } from "./flags/values.ts";

export const unpeerUsage = {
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
};

export async function run(args: string[], stop: AbortSignal): Promise<void> {
  const { flags } = parseArguments(unpeerUsage, args);
  const consumer = open(flags, stop, "the consumer");
  await unpeer(consumer, flags.force && !namesProvider(flags) ? undefined : openProvider(flags, consumer), {
    providerId: flags["remote-cluster-id"],
    force: flags.force,
    deletesData: flags["delete-data"],
    deletesNamespaces: flags["delete-namespaces"],
    wait: flags.wait,
  });
}
