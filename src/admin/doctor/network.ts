import type { Overlap } from "../../api/agent-record.ts";
import { tunnelCondition } from "../../api/tunnel.ts";
import type { Client } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { endpointSlices } from "../../kube/resources.ts";
import { conditionOf } from "../../kube/status.ts";
import type { Node } from "../../kube/types.ts";
import { readHomeNodes, readProviderRanges } from "../../network/pod-ranges.ts";
import { podAddressesIn } from "../../translate/endpoint-slice.ts";
import { overlapMessage, PodRanges, type RangeFacts } from "../../translate/overlap.ts";
import { addressRange, type Cidr } from "../../util/addresses.ts";
import { fail, ok, unknown, type Finding } from "./report.ts";

export interface NetworkSetup {
  /** A plug-in has none. */
  readonly provider: Client | undefined;
  readonly namespaces: ReadonlyMap<string, string>;
  /** What the flags and settings say of the ranges. */
  readonly facts: Omit<RangeFacts, "found">;
  /** What the Node records. */
  readonly earlier: Overlap | undefined;
}

/** Only the agent connects to the relays, so this passes on what it has put on the Node. */
export function checkTunnel(node: Node | undefined): Finding {
  const { status, message } = conditionOf(node?.status?.conditions, tunnelCondition) ?? {};
  if (status === "True") return fail(`tunnel: ${message}`);
  const isLive = status === "False" && conditionOf(node?.status?.conditions, "Ready")?.status === "True";
  return isLive
    ? ok(`tunnel: ${message}`)
    : unknown("tunnel: no agent reports on it; start the agent and run this again");
}

/** Looks for an overlap of pod addresses where the agent would. */
export async function checkPodRanges(home: Client, setup: NetworkSetup): Promise<Finding> {
  const { provider, namespaces, facts, earlier } = setup;
  const survey = await readHomeNodes(home);
  const theirs = provider ? await readProviderRanges(provider, namespaces.values(), survey) : [];
  const ranges = new PodRanges({ ...facts, found: { home: survey.podRanges, provider: theirs } });
  const inUse: Cidr[] = [];
  for (const namespace of namespaces.keys()) {
    const slices = (await ignoreStatus(home.list(endpointSlices, { namespace }), 403)) ?? [];
    const addresses = slices.flatMap((slice) => podAddressesIn(slice, (node) => survey.machines.has(node)));
    inUse.push(...addresses.flatMap((address) => addressRange(address) ?? []));
  }
  const overlap = ranges.overlap(earlier) ?? inUse.map((address) => ranges.withHomeRange(address)).find(Boolean);
  if (overlap) return fail(overlapMessage(overlap));

  const isWhole = ({ bits, prefix }: Cidr): boolean => prefix < bits;
  const missing = [
    ...(ranges.home.some(isWhole) ? [] : ["--local-podcidr"]),
    ...(ranges.provider.some(isWhole) ? [] : ["--remote-pod-cidr"]),
  ];
  const unrouted = "if the two pod networks are not routed to each other, pass --network tunnel or --network none";
  return missing.length === 0
    ? ok(`the pod ranges do not overlap; ${unrouted}`)
    : unknown(
        `found no overlap, but cannot read all pod ranges; name them with ${missing.join(" and ")}, or ${unrouted}`,
      );
}
