import { labels } from "../../api/names.ts";
import { optionsTemplates, virtualNodes } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import { Denial, deny, labelled, unlessSkipped, type Hook } from "../../kube/admission.ts";
import { keyOf } from "../../kube/objects.ts";
import { isDnsLabel } from "../../kube/validation.ts";
import { nodeSettings } from "../../node/node-settings.ts";
import { authorsContainer } from "../nodes/render.ts";
import { accountClash } from "../nodes/rights.ts";
import { templateOf, templateRef } from "../nodes/template.ts";
import { nodeOf } from "../peers.ts";
import type { Plane } from "../plane.ts";
import { freshPeerOf } from "./peering.ts";

export function virtualNodeHook(plane: Plane): Hook<VirtualNode> {
  const { client, world, settings } = plane;
  return {
    name: "virtual-node",
    resources: [virtualNodes],
    objects: unlessSkipped,
    async mutate({ object: node, before, warn }) {
      const { metadata, spec = {} } = node;
      if (metadata.deletionTimestamp) return node;
      const provider = await freshPeerOf(plane, node);
      if (!provider) {
        if (!before) warn("this is not a tenant namespace, so the controller runs no agent for this VirtualNode");
        return node;
      }
      if (spec.clusterID !== provider) deny("spec.clusterID", `this namespace is for the provider ${provider}`);
      if (!spec.kubeconfigSecretRef?.name)
        deny("spec.kubeconfigSecretRef", "it must name the Secret with the provider's kubeconfig");
      if ((spec.labels?.[labels.remoteClusterId] ?? provider) !== provider)
        deny(`spec.labels[${labels.remoteClusterId}]`, "it must equal spec.clusterID");
      if (!before) await checkName(plane, node);
      nodeSettings({ metadata, spec }, (problem) => {
        throw new Denial(problem.replace(" is ignored", ""));
      });

      const { image } = authorsContainer(node);
      if (image && !settings.allowsAgentImage && image !== (before && authorsContainer(before).image)) {
        deny("spec.template", "it names an image, and the controller runs without --allow-agent-image");
      }
      const ref = templateRef(node, settings.namespace);
      // It may have been made a moment ago.
      const fresh = spec.vkOptionsTemplateRef && !world.templates.get(ref) && (await client.get(optionsTemplates, ref));
      if (fresh) world.templates.assume(fresh);
      const template = templateOf(plane, node);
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

async function checkName(plane: Plane, node: VirtualNode): Promise<void> {
  const { world } = plane;
  const { name, namespace } = node.metadata;
  if (!isDnsLabel(name) || name === "default")
    deny(
      "metadata.name",
      'it becomes a label and a ServiceAccount, so use up to 63 lower-case letters, digits and "-", and not "default"',
    );
  if (world.nodes.get({ name }) && !(nodeOf(world, node) && world.virtualNodes.get(node.metadata)))
    deny("metadata.name", `there is a Node ${name} already`);
  const rival = world.virtualNodes
    .list()
    .find(({ metadata }) => metadata.name === name && metadata.namespace !== namespace);
  if (rival) deny("metadata.name", `a VirtualNode in ${rival.metadata.namespace} has this name`);
  const clash = await accountClash(plane, node);
  if (clash) deny("metadata.name", clash);
}
