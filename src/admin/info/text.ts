import { isRecord } from "../../kube/objects.ts";
import { InputError } from "../../util/errors.ts";
import type { AdminCluster } from "../cluster.ts";
import { amountsText, print, say, table } from "../output.ts";
import { peerReports, summary, type PeerReport, type Summary } from "./reports.ts";

export interface OutputOptions {
  /** The path of the one field to print. */
  readonly get: string | undefined;
  readonly output: "yaml" | "json" | undefined;
}

export async function showSummary(cluster: AdminCluster, { get, output }: OutputOptions): Promise<void> {
  const report = await summary(cluster);
  show({ get: get?.toLowerCase() === "clusterid" ? "local.clusterID" : get, output }, report, summaryLines(report));
}

export async function showPeers(cluster: AdminCluster, ids: string[], options: OutputOptions): Promise<void> {
  const reports = await peerReports(cluster, ids);
  const lines = Object.values(reports).flatMap(peerLines);
  // With one peer named, a path starts inside its report.
  const root = options.get && ids.length === 1 ? Object.values(reports)[0] : reports;
  show(options, root, lines.length > 0 ? lines : ["No peers"]);
}

function show({ get, output }: OutputOptions, report: unknown, lines: string[]): void {
  const value = get ? (valueAt(report, get.replace(/^\./, "")) ?? "") : report;
  if (output || (get && typeof value !== "string")) print(output ?? "yaml", value);
  else (typeof value === "string" ? [value] : lines).forEach(say);
}

/** Follows a dotted path, in any case. A key may itself hold dots, as `nvidia.com/gpu` does. */
function valueAt(value: unknown, path: string): unknown {
  if (path === "") return value;
  const entries = isRecord(value) || Array.isArray(value) ? Object.entries(value) : [];
  const found = entries.find(([key]) => `${path}.`.toLowerCase().startsWith(`${key}.`.toLowerCase()));
  if (found) return valueAt(found[1], path.slice(found[0].length + 1));
  throw new InputError(
    `--get: there is no field ${path}; there are: ${entries.map(([key]) => key).join(", ") || "none"}`,
  );
}

function summaryLines({ local, health, peerings: { peers } }: Summary): string[] {
  const rows = peers.map((peer) => [peer.clusterID, peer.role, peer.authenticationStatus, peer.offloadingStatus]);
  return [
    `Cluster ID: ${local.clusterID}`,
    `Controller: ${health.healthy ? `led by ${health.leader}` : "not running"}`,
    "",
    ...(rows.length > 0 ? table([["PEER", "ROLE", "AUTHENTICATION", "OFFLOADING"], ...rows]) : ["No peers"]),
  ];
}

function peerLines({ info, authentication, offloading }: PeerReport): string[] {
  const lines = [
    `Peer ${info.clusterID} (${info.role})`,
    authentication.apiServerAddr && `  API server: ${authentication.apiServerAddr}`,
    info.tenantCondition && `  Tenant: ${info.tenantCondition}`,
    `  Authentication: ${authentication.status}`,
    `  Offloading: ${offloading.status}`,
    ...[...info.alerts, ...authentication.alerts, ...offloading.alerts].map((alert) => `  Alert: ${alert}`),
    ...authentication.resourceSlices.flatMap(({ name, action, accepted, cordoned, message, resources, used }) => {
      const state = [action.toLowerCase(), accepted ? "accepted" : "not accepted", cordoned && "cordoned", message];
      const rows = Object.entries(resources).map(([key, amount]) => [key, String(amount), String(used[key] ?? 0)]);
      return [
        `  ResourceSlice ${name}: ${state.filter(Boolean).join(", ")}`,
        ...(rows.length > 0 ? table([["RESOURCE", "GRANTED", "USED"], ...rows]).map((row) => `    ${row}`) : []),
      ];
    }),
    ...offloading.virtualNodes.map(
      ({ name, status, message, resources }) =>
        `  VirtualNode ${name}: ${message ?? status} (${amountsText(resources)})`,
    ),
  ];
  return lines.flatMap((line) => line || []);
}
