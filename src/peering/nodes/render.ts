import type { ControlSettings } from "../../api/controller-settings.ts";
import { annotations, labels } from "../../api/names.ts";
import type { AgentTemplate } from "../../api/options-template.ts";
import { agentDeploymentName, peeringLabels } from "../../api/peering-names.ts";
import { virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { madeByUs, ownedBy } from "../../kube/ensure.ts";
import type { Container, Deployment, StringMap } from "../../kube/types.ts";
import { agentPorts, templateFlags, type TemplateFlags } from "./template-flags.ts";

type Settings = Pick<
  ControlSettings,
  | "clusterId"
  | "namespace"
  | "agentImage"
  | "allowsAgentImage"
  | "allowedCommands"
  | "agentConfigMap"
  | "agentNetwork"
  | "agentFlagFault"
>;

export function agentSelector({ metadata, spec }: VirtualNode): StringMap {
  return {
    [peeringLabels.component]: "virtual-kubelet",
    [labels.remoteClusterId]: spec?.clusterID ?? "",
    [peeringLabels.virtualNode]: metadata.name,
  };
}

/** The first container of a template that the VirtualNode's author wrote. */
export function customContainer({ spec }: VirtualNode): Partial<Container> {
  const written = spec?.template?.spec as Partial<Deployment["spec"]> | undefined;
  return written?.template?.spec?.containers?.[0] ?? {};
}

/** `ignored` names what the template has and the agent would refuse. */
export function agentDeployment(
  node: VirtualNode,
  template: Partial<AgentTemplate>,
  settings: Settings,
): { deployment: Deployment; ignored: readonly string[] } {
  const flags = templateFlags(template, settings.agentFlagFault);
  const { namespace, name } = node.metadata;
  const own = {
    labels: { ...template.extraLabels, ...agentSelector(node), ...madeByUs },
    annotations: template.extraAnnotations,
  };
  const written = node.spec?.template?.metadata;
  const notVirtual = { key: labels.nodeType, operator: "DoesNotExist" };
  const deployment: Deployment = {
    metadata: {
      namespace,
      name: agentDeploymentName(name),
      labels: { ...written?.labels, ...own.labels },
      annotations: { ...written?.annotations, ...own.annotations },
      ownerReferences: ownedBy(virtualNodes, node),
    },
    spec: {
      replicas: template.replicas ?? 1,
      selector: { matchLabels: agentSelector(node) },
      template: {
        metadata: own,
        spec: {
          serviceAccountName: name,
          imagePullSecrets: template.imagePullSecrets,
          tolerations: template.tolerations,
          affinity: {
            nodeAffinity: {
              requiredDuringSchedulingIgnoredDuringExecution: {
                nodeSelectorTerms: [{ matchExpressions: [notVirtual] }],
              },
            },
          },
          securityContext: {
            runAsNonRoot: true,
            runAsUser: 65532,
            runAsGroup: 65532,
            seccompProfile: { type: "RuntimeDefault" },
          },
          containers: [agentContainer(node, template, flags, settings)],
        },
      },
    },
  };
  return { deployment, ignored: flags.ignored };
}

function agentContainer(
  node: VirtualNode,
  template: Partial<AgentTemplate>,
  flags: TemplateFlags,
  settings: Settings,
): Container {
  const written = customContainer(node);
  const field = (name: string, fieldPath: string) => ({ name, valueFrom: { fieldRef: { fieldPath } } });
  const probe = (path: string) => ({ httpGet: { path, port: agentPorts.health }, timeoutSeconds: 5 });
  const { metricsPort } = flags;
  return {
    name: "virtual-kubelet",
    image: (settings.allowsAgentImage && written.image) || template.containerImage || settings.agentImage,
    imagePullPolicy: template.pullPolicy || undefined,
    command: ["/usr/bin/virtual-kubelet"],
    args: [...agentArguments(node, flags, settings), ...(template.extraArgs ?? [])],
    env: [
      field("POD_IP", "status.podIP"),
      field("POD_NAME", "metadata.name"),
      field("POD_NAMESPACE", "metadata.namespace"),
      { name: "VIRTUALNODE_NAME", value: node.metadata.name },
    ],
    ports: metricsPort ? [{ name: "metrics", containerPort: metricsPort }] : undefined,
    resources: written.resources ??
      (template.resources as Container["resources"]) ?? { requests: { cpu: "50m", memory: "128Mi" } },
    livenessProbe: probe("/healthz"),
    readinessProbe: { ...probe("/readyz"), periodSeconds: 2 },
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } },
  };
}

/** The agent watches the other fields of its VirtualNode itself, so a new size or class restarts nothing. */
function agentArguments(
  { metadata, spec = {} }: VirtualNode,
  fromTemplate: TemplateFlags,
  settings: Settings,
): string[] {
  const flags: Record<string, string | number | boolean | undefined> = {
    "foreign-cluster-id": spec.clusterID,
    "home-cluster-id": settings.clusterId,
    nodename: metadata.name,
    "node-ip": "$(POD_IP)",
    "listen-port": agentPorts.kubelet,
    "health-address": `:${agentPorts.health}`,
    "tenant-namespace": metadata.namespace,
    "liqo-namespace": settings.namespace,
    "create-node": spec.createNode ?? true,
    ...fromTemplate.node,
    "allow-credential-plugin": settings.allowedCommands.join(","),
    "config-map": settings.agentConfigMap && `${settings.namespace}/${settings.agentConfigMap}`,
    ...fromTemplate.metrics,
    ...fromTemplate.reflectors,
    // The agent reads the annotation itself, and the flag would outrank it.
    network: metadata.annotations?.[annotations.network] ? undefined : settings.agentNetwork,
  };
  return Object.entries(flags).flatMap(([name, value]) =>
    value === undefined || value === "" ? [] : [`--${name}=${value}`],
  );
}
