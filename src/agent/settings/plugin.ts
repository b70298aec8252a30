import { agentRecordOf } from "../../api/agent-record.ts";
import { labels } from "../../api/names.ts";
import { sha256 } from "../../kube/objects.ts";
import type { Node, StringMap } from "../../kube/types.ts";
import { Live } from "../../util/live.ts";
import type { Settings, SettingsSource } from "./settings.ts";

/** With no map, the namespaces are those of the last run until the plug-in names its own. */
export function pluginSource(options: {
  nodeName: string;
  providerId: string | undefined;
  map: StringMap | undefined;
  node: Node | undefined;
}): SettingsSource {
  const { nodeName, providerId, map, node } = options;
  const names = map ? Object.keys(map) : ((node && agentRecordOf(node).twinNamespaces) ?? []);
  return {
    providerId:
      providerId ?? node?.metadata.labels?.[labels.remoteClusterId] ?? `plugin-${sha256(nodeName).slice(0, 10)}`,
    createNode: true,
    settings: new Live<Settings>({
      namespaces: new Map(names.map((name) => [name, name])),
      patch: {},
      classes: {},
      checksNetwork: false,
      node: { labels: {}, annotations: {}, taints: [] },
    }),
  };
}
