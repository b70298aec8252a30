import type { KindId } from "../../protocol.ts";
import { paths } from "../paths.ts";

export const pages = [
  { label: "Overview", href: paths.overview, icon: "overview" },
  { label: "Pods", href: paths.pods(), icon: "pods" },
  { label: "All resources", href: paths.kinds, icon: "resources" },
] as const;

/** twinlet's own kinds and their labels, under the menu's headings. */
export const ownKinds: Record<string, Record<KindId, string>> = {
  Peering: {
    "foreignclusters.core.liqo.io": "Foreign clusters",
    "resourceslices.authentication.liqo.io": "Resource slices",
    "tenants.authentication.liqo.io": "Tenants",
    "quotas.offloading.liqo.io": "Quotas",
    "identities.authentication.liqo.io": "Identities",
    "renews.authentication.liqo.io": "Renewals",
  },
  Offloading: {
    "virtualnodes.offloading.liqo.io": "Virtual nodes",
    "namespaceoffloadings.offloading.liqo.io": "Namespace offloadings",
    "namespacemaps.offloading.liqo.io": "Namespace maps",
    "shadowpods.offloading.liqo.io": "Shadow pods",
    "shadowendpointslices.offloading.liqo.io": "Shadow endpoint slices",
    "vkoptionstemplates.offloading.liqo.io": "Agent templates",
  },
  Networking: {
    "configurations.networking.liqo.io": "Configurations",
    "gatewayclients.networking.liqo.io": "Gateway clients",
    "gatewayservers.networking.liqo.io": "Gateway servers",
  },
  Replication: {
    "replicators.plumber.jnytnai0613.github.io": "Replicators",
    "clusterdetectors.plumber.jnytnai0613.github.io": "Cluster detectors",
  },
};

export const ownLabels = new Map(Object.values(ownKinds).flatMap((labels) => Object.entries(labels)));

/** The menu's entry under which a page belongs. */
export function entryOf(path: string): string | undefined {
  const [, section = "", kind = ""] = path.split("/");
  if (section === "" || section === "nodes") return paths.overview;
  if (section === "pods") return paths.pods();
  if (!["resources", "create", "edit"].includes(section)) return undefined;
  return ownLabels.has(kind) ? paths.list(kind) : paths.kinds;
}
