import type { AgentOptions, ClassChoice } from "../../src/agent/options.ts";
import { labels } from "../../src/api/names.ts";
import { gatewayNamespaceOf } from "../../src/api/tunnel.ts";
import { ownClusterDomain } from "../../src/kube/cluster-facts.ts";
import { isUsable } from "../../src/network/home-api.ts";
import type { Cidr, Remap } from "../../src/util/addresses.ts";
import { InputError } from "../../src/util/errors.ts";
import { pluginAddress } from "../flags/plugin.ts";
import { namespaceName, objectName, port } from "../flags/values.ts";
import type { AgentFlags } from "./flags.ts";

/** Kubernetes' own components have ports up to 10259. */
const sparePorts = [10250, ...Array.from({ length: 40 }, (_, index) => 10260 + index)];

export function agentOptions(flags: AgentFlags, env: NodeJS.ProcessEnv): AgentOptions {
  const plugin = pluginAddress(flags);
  if (plugin) checkPluginFlags(flags);
  else checkClusterFlags(flags, env);
  const isDirect = !!flags.map || !!plugin;
  const variable = <T>(name: string, parse: (text: string) => T): T | undefined => {
    try {
      return env[name] ? parse(env[name]) : undefined;
    } catch (error) {
      throw error instanceof InputError ? new InputError(`$${name}: ${error.message}`) : error;
    }
  };
  const [podNamespace, virtualNodeName] = [
    variable("POD_NAMESPACE", namespaceName),
    variable("VIRTUALNODE_NAME", objectName),
  ];
  const nodeName = flags.nodename ?? virtualNodeName ?? "virtual-kubelet";
  const tenantNamespace = flags["tenant-namespace"] ?? podNamespace ?? "default";

  const {
    "vk-lease-duration": durationMs,
    "vk-lease-renew-interval": renewDeadlineMs,
    "vk-lease-retry-period": retryMs,
  } = flags;
  if (retryMs >= renewDeadlineMs || renewDeadlineMs >= durationMs) {
    throw new InputError(
      "--vk-lease-retry-period, --vk-lease-renew-interval and --vk-lease-duration must each be longer than the one before",
    );
  }
  if (!flags["tls-cert-file"] !== !flags["tls-private-key-file"]) {
    throw new InputError("--tls-cert-file and --tls-private-key-file go together; give both or neither");
  }
  if (flags.config && flags["config-map"])
    throw new InputError("--config and --config-map both give the configuration; drop one");
  if (flags["node-per-label"] && flags["create-node"] === false)
    throw new InputError("--node-per-label registers Nodes; drop it or --create-node=false");
  const host = flags["home-api-server-host"];
  // A plug-in's pods may well run on the machine that the API server does.
  if (host && !plugin && !isUsable(host)) {
    throw new InputError(
      `--home-api-server-host: on the provider, ${host} is not this cluster; give an address that its pods can reach`,
    );
  }
  // The provider's pod ranges may be declared with no remap, so that an overlap can be found.
  const podRemaps = flags["remote-pod-cidr-remap"].length > 0 ? paired(flags, "remote-pod-cidr") : [];
  const remaps = [...podRemaps, ...paired(flags, "remote-external-cidr")];
  const isInPod = !!env.KUBERNETES_SERVICE_HOST;
  const classChoice = (kind: "ingress" | "load-balancer" | "storage"): ClassChoice => ({
    enabled: flags[`enable-${kind}`],
    name: flags[`remote-real-${kind}-class-name`],
  });
  return {
    nodeName,
    tenantNamespace,
    virtualNode: { namespace: podNamespace ?? tenantNamespace, name: virtualNodeName ?? nodeName },
    isDirect,
    homeId: flags["home-cluster-id"],
    providerId: flags["foreign-cluster-id"],
    plugin,
    kubeconfigPath: flags["foreign-kubeconfig"],
    secretName: flags["foreign-kubeconfig-secret-name"],
    allowedCommands: flags["allow-credential-plugin"],
    ...mappingOptions(flags),
    syncConfig: {
      file: flags.config,
      configMap: flags["config-map"] && { namespace: tenantNamespace, ...flags["config-map"] },
    },
    node: {
      create: flags["create-node"],
      address: flags["node-ip"],
      capacity: flags.capacity,
      labels: flags["node-extra-labels"],
      annotations: flags["node-extra-annotations"],
      tainted: flags["node-taint"],
      poolKey: flags["node-per-label"],
      leaseDurationMs: flags["node-lease-duration"],
    },
    pods: {
      workers: flags["pod-reflection-workers"],
      patienceMs: flags["twin-patience"],
      resyncMs: flags["resync-period"],
      unschedulableMs: flags["unschedulable-timeout"],
      shares: flags["namespace-shares"],
    },
    translation: {
      priorityClasses: flags["priority-class-map"],
      runtimeClasses: flags["runtime-class-map"],
      apiServerSupport: flags["enable-apiserver-support"] && flags["serviceaccount-reflection-workers"] > 0,
    },
    patch: {
      nodeSelector: flags["remote-node-selector"],
      tolerations: flags["remote-tolerations"],
      labelsNotReflected: flags["labels-not-reflected"],
      annotationsNotReflected: flags["annotations-not-reflected"],
    },
    classes: {
      ingress: classChoice("ingress"),
      loadBalancer: classChoice("load-balancer"),
      storage: classChoice("storage"),
      ingressMap: flags["ingress-class-map"],
      loadBalancerMap: flags["load-balancer-class-map"],
    },
    network: {
      mode: flags.network,
      reflectsAddresses: !flags["disable-ip-reflection"],
      checksFabric: flags["node-check-network"],
      liqoNamespace: flags["liqo-namespace"],
      declared: { home: flags["local-podcidr"], provider: flags["remote-pod-cidr"] },
      remaps,
      localRemaps:
        flags["local-podcidr-remap"].length > 0
          ? paired(flags, "local-podcidr")
          : flags["local-podcidr"].map((from) => ({ from, to: from })),
    },
    tunnel: {
      namespace: flags["gateway-namespace"] ?? (isDirect ? tenantNamespace : gatewayNamespaceOf(nodeName)),
      expectsController: !isDirect,
      // Whoever gives the node's address vouches that the cluster reaches it.
      gateway: flags.gateway ?? (flags["node-ip"] || isInPod ? "agent" : "relay"),
      servesSharedDns: flags["relay-dns"],
      directPath: flags["direct-path"],
      image: flags["relay-image"],
      resources: flags["relay-resources"],
      exports: flags["export-services"],
      clusterDomain: flags["cluster-domain"] ?? (isInPod ? ownClusterDomain() : undefined) ?? "cluster.local",
    },
    homeApi: {
      host,
      port: flags["home-api-server-port"],
      servicePort: variable("KUBERNETES_SERVICE_PORT", port) ?? 443,
      liqoNamespace: remaps.length > 0 ? flags["liqo-namespace"] : undefined,
    },
    kubelet: {
      address: flags["listen-address"],
      // In Direct mode nothing needs a fixed port, and a machine may well run several agents, or a kubelet.
      ports: flags["listen-port"] ? [flags["listen-port"]] : isDirect ? sparePorts : [10250],
      // In Direct mode no controller is installed to approve a signing request.
      certificateType: flags["certificate-type"] ?? (isDirect ? "self-signed" : "kubelet"),
      certFile: flags["tls-cert-file"],
      keyFile: flags["tls-private-key-file"],
      clientCaFile: flags["client-ca-file"],
      apiServerNames: flags["api-server-identities"],
      mostStreams: flags["max-streams"],
    },
    endpoints: {
      health: flags["health-address"],
      metrics: flags["metrics-enabled"] ? flags["metrics-address"] : undefined,
      profiling: flags["enable-profiling"],
    },
    ping: {
      intervalMs: flags["node-ping-interval"],
      timeoutMs: flags["node-ping-timeout"],
      downAfterMs: flags["provider-down-after"],
    },
    election: { podName: env.POD_NAME, durationMs, renewDeadlineMs, retryMs },
    clientLimits: {
      requestsPerSecond: flags["client-qps"],
      burst: flags["client-max-burst"],
      timeoutMs: flags["client-timeout"],
    },
  };
}

function mappingOptions(flags: AgentFlags): Pick<AgentOptions, "namespaces" | "selected" | "twinNames"> {
  const { map, "namespace-selector": selector, "twin-names": twinNames } = flags;
  const { "*": twinNamespace, ...named } = map ?? {};
  if (selector && !twinNamespace) throw new InputError("--namespace-selector goes with an entry like --map '*=lent'");
  const twins = Object.values(named);
  const shared = twinNamespace ?? twins.find((twin, index) => twins.indexOf(twin) !== index);
  if (twinNames === "plain" && shared)
    throw new InputError(
      `--map shares the twin namespace ${shared}, where names cannot be plain; map one namespace to it by name, or drop --twin-names`,
    );
  const stray = [...(flags["namespace-shares"]?.keys() ?? [])].find(
    (each) => each !== "*" && !Object.hasOwn(named, each),
  );
  if (stray && map && !twinNamespace) throw new InputError(`--namespace-shares names ${stray}, which is not in --map`);
  const selected = twinNamespace ? { twinNamespace, labelSelector: selector ?? labels.offloading } : undefined;
  return { namespaces: map && named, selected, twinNames };
}

function checkPluginFlags(flags: AgentFlags): void {
  const forClusters = [
    "foreign-kubeconfig",
    "foreign-kubeconfig-secret-name",
    "foreign-context",
    "config",
    "config-map",
    "node-per-label",
    "remote-tolerations",
  ] as const;
  const misplaced = forClusters.find((name) => flags[name]);
  if (misplaced) throw new InputError(`--${misplaced} is for a provider that is a cluster; drop it or --provider`);
  if (flags.network === "tunnel")
    throw new InputError(
      "--network tunnel needs a provider that is a cluster, to run its relay; choose routed or none",
    );
  if (!flags.nodename)
    throw new InputError(
      "missing --nodename; for example: twinlet agent --nodename lab --provider unix:///run/lab.sock",
    );
  if (flags.map?.["*"] ?? flags["twin-names"] === "qualified")
    throw new InputError("on a plug-in a pod keeps its namespace and name; drop * from --map, and --twin-names");
  const [home, twin] = Object.entries(flags.map ?? {}).find(([from, to]) => from !== to) ?? [];
  if (home)
    throw new InputError(`--map: on a plug-in a pod keeps its namespace; write ${home}=${home} for ${home}=${twin}`);
}

function checkClusterFlags(flags: AgentFlags, env: NodeJS.ProcessEnv): void {
  const direct = ["nodename", "foreign-kubeconfig", "map"] as const;
  const secretName = flags["foreign-kubeconfig-secret-name"];
  const given = { ...flags, "foreign-kubeconfig": flags["foreign-kubeconfig"] ?? secretName };
  const missing = direct.filter((name) => given[name] === undefined).map((name) => `--${name}`);
  if (secretName && flags["foreign-kubeconfig"])
    throw new InputError("--foreign-kubeconfig-secret-name and --foreign-kubeconfig both name the provider; drop one");
  if (flags["foreign-context"] && !flags["foreign-kubeconfig"] && (secretName || !flags.map))
    throw new InputError("--foreign-context goes with --foreign-kubeconfig; in a Secret, set current-context");
  const namesVirtualNode = flags.nodename ?? env.VIRTUALNODE_NAME ?? secretName;
  if (flags.map || flags["foreign-kubeconfig"] !== undefined || !namesVirtualNode) {
    if (missing.length === 0) return;
    throw new InputError(
      `missing ${missing.join(", ")}; for example: twinlet agent --nodename gpu --foreign-kubeconfig gpu.yaml --map ml=team-a`,
    );
  }
  if (flags.capacity)
    throw new InputError("--capacity goes with --map; a VirtualNode's size is its spec.resourceQuota.hard");
}

function paired(flags: AgentFlags, name: "remote-pod-cidr" | "remote-external-cidr" | "local-podcidr"): Remap[] {
  const [sources, targets]: [Cidr[], Cidr[]] = [flags[name], flags[`${name}-remap`]];
  const remaps = sources.flatMap((from, index) => {
    const to = targets[index];
    return to?.bits === from.bits && to.prefix <= from.prefix ? [{ from, to }] : [];
  });
  if (remaps.length === sources.length && sources.length === targets.length) return remaps;
  throw new InputError(`--${name} and --${name}-remap do not pair up; give each range one of the same family and size`);
}
