import type { DeclaredPool, Machines } from "../../api/pools.ts";
import type { OffloadingPatch } from "../../api/virtual-node.ts";
import type { Client } from "../../kube/client.ts";
import { ignoreStatus } from "../../kube/errors.ts";
import { nodes } from "../../kube/resources.ts";
import { realNodes } from "../../network/pod-ranges.ts";
import { planPools, type PoolFacts } from "../../node/pool-plan.ts";
import { isSelected, machineOf } from "../../translate/machines.ts";
import { ok, some, unknown, warn, type Finding } from "./report.ts";

export interface PlacementSetup {
  readonly nodeName: string;
  readonly key: string | undefined;
  readonly patch: OffloadingPatch;
  /** Undefined if the configuration is not in a file. */
  readonly declared: readonly DeclaredPool[] | undefined;
}

export async function checkPlacement(provider: Client, setup: PlacementSetup): Promise<Finding> {
  const list = (await ignoreStatus(provider.list(nodes, realNodes), 403))?.map(machineOf);
  const refused = { state: "unreadable", reason: "the credential may not list them", isRefused: true } as const;
  return judgePlacement(setup, list ? { state: "ready", list } : refused);
}

/** Works out the pools as the agent would. */
export function judgePlacement(setup: PlacementSetup, machines: Machines): Finding {
  const usable = machines.state === "ready" ? machines.list.filter((each) => isSelected(each, setup.patch)) : undefined;
  if (usable?.length === 0)
    return warn("no node of the provider is selected, so twins stay Pending; check --remote-node-selector");
  const facts: PoolFacts = { ...setup, machines, known: new Map() };
  const { pools, problems } = planPools(facts);
  if (problems.length > 0) return warn(some(problems, 3, "; "));
  if (pools.size > 0) return ok(`pools get the nodes ${some([...pools.keys()])}`);
  return usable ? ok(`twins may use ${usable.length} nodes`) : unknown("may not list the provider's nodes");
}
