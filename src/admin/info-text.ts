import type { PeerReport, Summary } from "./info.ts";
import { amountsText } from "./output.ts";

export function summaryLines({ local, health, peerings: { peers } }: Summary): string[] {
  const rows = peers.map((peer) => [peer.clusterID, peer.role, peer.authenticationStatus, peer.offloadingStatus]);
  return [
    `Cluster ID: ${local.clusterID}`,
    `Controller: ${health.healthy ? `led by ${health.leader}` : "not running"}`,
    "",
    ...(rows.length > 0 ? table([["PEER", "ROLE", "AUTHENTICATION", "OFFLOADING"], ...rows]) : ["No peers"]),
  ];
}

export function peerLines({ info, authentication, offloading }: PeerReport): string[] {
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

export function table(rows: string[][]): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0)) + 3;
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(width(column)))
      .join("")
      .trimEnd(),
  );
}
