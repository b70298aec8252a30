import { isReplica } from "../../api/health.ts";
import { annotations, labels } from "../../api/names.ts";
import { optionsTemplates, virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { Denial, deny, labelled, unlessSkipped, type Hook } from "../../kube/admission.ts";
import { keyOf } from "../../kube/objects.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { nodeSettings } from "../../node/node-settings.ts";
import type { PeeringContext } from "../context.ts";
import { accountClash } from "../nodes/permissions.ts";
import { customContainer } from "../nodes/render.ts";
import { templateOf, templateRef } from "../nodes/template.ts";
import { nodesInUse } from "../offloading/destinations.ts";
import { sharedNamespaceOf } from "../offloading/twin-choice.ts";
import { nodeOf } from "../peers.ts";
import { freshPeerOf } from "./peering.ts";

export function virtualNodeHook(context: PeeringContext): Hook<VirtualNode> {
  const { client, caches, settings } = context;
  return {
    name: "virtual-node",
    resources: [virtualNodes],
    objects: unlessSkipped,
    async mutate({ object: node, before, warn }) {
      const { metadata, spec = {} } = node;
      if (metadata.deletionTimestamp) return node;
      const provider = await freshPeerOf(context, node);
      if (!provider) {
        if (!before) warn("this is not a tenant namespace, so the controller runs no agent for this VirtualNode");
        return node;
      }
      if (spec.clusterID !== provider) deny("spec.clusterID", `this namespace is for the provider ${provider}`);
      if (!spec.kubeconfigSecretRef?.name)
        deny("spec.kubeconfigSecretRef", "it must name the Secret with the provider's kubeconfig");
      if ((spec.labels?.[labels.remoteClusterId] ?? provider) !== provider)
        deny(`spec.labels[${labels.remoteClusterId}]`, "it must equal spec.clusterID");
      if (!before) await checkName(context, node);
      checkSharedNamespace(context, node, before).forEach(warn);
      nodeSettings({ metadata, spec }, (problem) => {
        throw new Denial(problem.replace(" is ignored", ""));
      });

      const { image } = customContainer(node);
      if (image && !settings.allowsAgentImage && image !== (before && customContainer(before).image)) {
        deny("spec.template", "it names an image, and the controller runs without --allow-agent-image");
      }
      const ref = templateRef(node, settings.namespace);
      // It may have been made a moment ago.
      const fresh =
        spec.vkOptionsTemplateRef && !caches.templates.get(ref) && (await client.get(optionsTemplates, ref));
      if (fresh) caches.templates.assume(fresh);
      const template = templateOf(context, node);
      if (!template && (!before || keyOf(ref) !== keyOf(templateRef(before, settings.namespace)))) {
        deny(
          "spec.vkOptionsTemplateRef",
          `there is no VkOptionsTemplate ${keyOf(ref)}, or it is outside ${settings.namespace} and the controller runs without --allow-agent-image`,
        );
      }
      const defaults = {
        createNode: template?.createNode ?? true,
        disableNetworkCheck: template?.disableNetworkCheck ?? false,
      };
      return labelled({ ...node, spec: { ...defaults, ...spec } }, { [labels.remoteClusterId]: provider });
    },
  };
}

/** Returns warnings. An unchanged value always passes, so that a faulty one blocks no other edit. */
function checkSharedNamespace(
  { caches }: PeeringContext,
  node: VirtualNode,
  before: VirtualNode | undefined,
): string[] {
  const { namespace, name, annotations: written } = node.metadata;
  const key = annotations.sharedNamespace;
  if (written?.[key] === before?.metadata.annotations?.[key]) return [];
  const siblings = nodesInUse(caches, namespace).filter(({ metadata }) => metadata.name !== name);
  const { fault } = sharedNamespaceOf([node, ...siblings]);
  if (fault && written?.[key] !== undefined) deny(`metadata.annotations[${key}]`, fault);
  const isInUse = caches.maps
    .list(namespace)
    .some((map) => !isReplica(map) && Object.keys(map.spec?.desiredMapping ?? {}).length > 0);
  return isInUse
    ? ["a namespace that has a twin on this provider keeps it; to move one, unoffload it and offload it again"]
    : [];
}

async function checkName(context: PeeringContext, node: VirtualNode): Promise<void> {
  const { caches } = context;
  const { name, namespace } = node.metadata;
  if (!isDnsLabel(name) || name === "default")
    deny(
      "metadata.name",
      'it becomes a label and a ServiceAccount, so use up to 63 lower-case letters, digits and "-", and not "default"',
    );
  if (caches.nodes.get({ name }) && !(nodeOf(caches, node) && caches.virtualNodes.get(node.metadata)))
    deny("metadata.name", `there is a Node ${name} already`);
  const rival = caches.virtualNodes
    .list()
    .find(({ metadata }) => metadata.name === name && metadata.namespace !== namespace);
  if (rival) deny("metadata.name", `a VirtualNode in ${rival.metadata.namespace} has this name`);
  const clash = await accountClash(context, node);
  if (clash) deny("metadata.name", clash);
}
