import type { ControlSettings } from "../../api/controller-settings.ts";
import type { AgentTemplate } from "../../api/options-template.ts";
import type { StringMap } from "../../kube/types.ts";

export const agentPorts = { kubelet: 10250, health: 8081, metrics: 8082 };

export interface TemplateFlags {
  readonly node: StringMap;
  readonly metrics: StringMap;
  readonly reflectors: StringMap;
  /** Absent unless the agent serves metrics. */
  readonly metricsPort: number | undefined;
  /** Each field or entry that is left out, with the reason. */
  readonly ignored: readonly string[];
}

/**
 * The values of the agent's flags that come from a VkOptionsTemplate. Its schema allows more than the agent does, so
 * whatever would stop the agent is left out. An empty value stands for a flag that is not given.
 */
export function templateFlags(
  template: Partial<AgentTemplate>,
  faultOf: ControlSettings["agentFlagFault"],
): TemplateFlags {
  const ignored: string[] = [];
  const accepted = (field: string, flag: string, value = "", ownFault?: string): string => {
    const fault = value && (faultOf(flag, value) ?? ownFault);
    if (fault) ignored.push(`${field} (${fault})`);
    return fault ? "" : value;
  };
  const pairs = (field: "nodeExtraLabels" | "nodeExtraAnnotations", flag: string): StringMap => ({
    [flag]: joined(
      Object.entries(template[field] ?? {}).map(([key, value]) =>
        accepted(`${field}.${key}`, flag, quoted(`${key}=${value}`)),
      ),
    ),
  });
  const keys = (field: "labelsNotReflected" | "annotationsNotReflected", flag: string): StringMap => ({
    [flag]: joined((template[field] ?? []).map((key, index) => accepted(`${field}[${index}]`, flag, key))),
  });
  const node = {
    ...pairs("nodeExtraLabels", "node-extra-labels"),
    ...pairs("nodeExtraAnnotations", "node-extra-annotations"),
    ...keys("labelsNotReflected", "labels-not-reflected"),
    ...keys("annotationsNotReflected", "annotations-not-reflected"),
  };

  const { metricsEnabled, metricsAddress = "" } = template;
  const isTaken = metricsEnabled && [agentPorts.kubelet, agentPorts.health].includes(portOf(metricsAddress));
  const clash = isTaken ? "the agent uses that port already" : undefined;
  const address = accepted("metricsAddress", "metrics-address", metricsAddress, clash);
  const metrics = { "metrics-enabled": String(metricsEnabled ?? ""), "metrics-address": address };
  const metricsPort = metricsEnabled ? portOf(address) || agentPorts.metrics : undefined;

  const reflectors: StringMap = {};
  for (const [kind, reflector] of Object.entries(template.reflectorsConfig ?? {})) {
    for (const setting of ["workers", "type"] as const) {
      const flag = `${kind}-reflection-${setting}`;
      reflectors[flag] = accepted(`reflectorsConfig.${kind}.${setting}`, flag, reflector[setting]?.toString());
    }
  }
  return { node, metrics, reflectors, metricsPort, ignored };
}

const portOf = (address: string): number => Number(address.split(":").at(-1));
const quoted = (item: string): string => `"${item.replaceAll('"', '""')}"`;
const joined = (items: readonly string[]): string => items.filter(Boolean).join(",");
