import { otherConsumers } from "../providers/kubernetes/other-consumers.ts";
import { examine, type DoctorOptions } from "../src/admin/doctor/examine.ts";
import { Report } from "../src/admin/doctor/report.ts";
import { certificateFiles } from "../src/agent/kubelet-port.ts";
import { networkModeOf, rangesToCheck } from "../src/agent/network.ts";
import { permissionsInUse } from "../src/agent/permissions.ts";
import { directMapping, directProviderId } from "../src/agent/settings/direct.ts";
import { virtualNodeSource } from "../src/agent/settings/virtual-node.ts";
import { twinPatch } from "../src/agent/translation-context.ts";
import { endpointOf } from "../src/api/provider-identity.ts";
import { loadRules } from "../src/custom-resources/config.ts";
import { kindSettings } from "../src/kinds/table.ts";
import { homeConfig } from "../src/kube/cluster-facts.ts";
import { kubeconfigSource } from "../src/kube/config/kubeconfig.ts";
import { namespaces as namespaceKind } from "../src/kube/resources.ts";
import { freshMapping } from "../src/mapping/sharing.ts";
import { watchFabric } from "../src/network/liqo-fabric.ts";
import { whyOtherProvider } from "../src/node/ownership.ts";
import { whyMappingRefused } from "../src/node/siblings.ts";
import { childOf } from "../src/util/signals.ts";
import { readTextFile } from "../src/util/text-file.ts";
import { identifyProvider } from "./agent/backend.ts";
import { agentUsage, type AgentFlags } from "./agent/flags.ts";
import { agentOptions } from "./agent/options.ts";
import { command, type Command } from "./flags/command.ts";
import { flag } from "./flags/parse.ts";
import { interval } from "./flags/values.ts";

const usage = {
  name: "doctor",
  summary: "Check what an agent needs, and say what to fix. It takes all of the agent's flags, and changes nothing.",
  flags: { timeout: flag(interval, "duration", "how long each check may take", "20s") },
  examples: [
    "twinlet doctor --nodename gpu --foreign-kubeconfig gpu.yaml --map ml=team-a",
    "twinlet doctor --nodename gpu --tenant-namespace gpu-farm    # settings from the VirtualNode gpu",
  ],
};

const { run } = command({
  ...usage,
  flags: { ...usage.flags, ...agentUsage.flags },
  async run(flags, stop) {
    const report = new Report((line) => process.stdout.write(`${line}\n`), flags.timeout, stop);
    const life = childOf(stop);
    await examine(doctorOptions(flags, report, flags.timeout, life.signal)).finally(() => life.abort());
    process.stdout.write(`\n${report.conclusion()}\n`);
  },
});

/** The page of flags lists the agent's only once. */
export const doctor: Command = { run, usages: [usage] };

function doctorOptions(flags: AgentFlags, report: Report, timeoutMs: number, signal: AbortSignal): DoctorOptions {
  const agent = agentOptions(flags, process.env);
  const { nodeName, plugin, kubeconfigPath, network, twinNames } = agent;
  return {
    ...agent,
    report,
    timeoutMs,
    signal,
    liqoNamespace: network.liqoNamespace,
    backend: flags["pod-backend"],
    readFiles: () => certificateFiles(agent.kubelet),
    openHome: () => homeConfig(flags["home-kubeconfig"], flags["home-context"], process.env),
    openProvider:
      kubeconfigPath === undefined ? undefined : () => kubeconfigSource(kubeconfigPath, flags["foreign-context"]),
    describePlugin:
      plugin &&
      (async () => {
        const { PluginClient } = await import("../providers/grpc/client/plugin-client.ts");
        return new PluginClient(plugin, signal).describe(timeoutMs);
      }),
    async readVirtualNode(home, recorder) {
      const source = await virtualNodeSource(home, { ...agent, recorder });
      const { namespaces, sharedNamespaces, classes, network: mode, node, patch } = source.settings.value;
      return { ...source, namespaces, sharedNamespaces, classes, network: mode, nodeLabels: node.labels, patch };
    },
    async directMapping(home) {
      const { selected } = agent;
      const matching =
        selected && (await home?.list(namespaceKind, { labelSelector: selected.labelSelector, metadataOnly: true }));
      return {
        namespaces: directMapping(agent, matching ?? []),
        sharedNamespaces: selected && [selected.twinNamespace],
      };
    },
    permissions(setup, usesShadows) {
      const isShared = setup && !!freshMapping({ ...setup, twinNames }).sharing?.size;
      return permissionsInUse(agent, kindSettings(flags), { ...setup, isShared, usesShadows });
    },
    async whyMappingRefused(home, node, homeId, setup) {
      const config = setup.providerConfig?.();
      if (!config) return undefined;
      const providerId = setup.providerId ?? directProviderId(agent, node, config);
      return whyMappingRefused(
        home,
        node,
        { nodeName, homeId, providerId, endpoint: endpointOf(config) },
        { ...setup, twinNames },
      );
    },
    whyOtherProvider: async (home, node, setup) =>
      whyOtherProvider(home.client, node, await identifyProvider(home, { ...setup, plugin })),
    otherConsumers: (provider, homeId, setup) =>
      otherConsumers(provider, { homeId, nodeName, namespaces: [...new Set(setup.namespaces.values())] }),
    placement(setup) {
      const [key, { file }, patch] = [agent.node.poolKey, agent.syncConfig, twinPatch(agent.patch, setup.patch ?? {})];
      if (!(key ?? file ?? patch.nodeSelector ?? patch.affinity)) return undefined;
      return async () => {
        const loaded = file ? await loadRules(readTextFile(file, "configuration"), file) : undefined;
        return { nodeName, key, patch, declared: loaded?.rules.declared?.pools };
      };
    },
    networkMode: (setup) => networkModeOf(network, setup ?? {}),
    async podRanges(home, setup) {
      const fabric = agent.isDirect ? "unknown" : (await watchFabric(home, setup.providerId ?? "")).value;
      return rangesToCheck(network, setup, fabric);
    },
  };
}
