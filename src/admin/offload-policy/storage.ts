import { isDefaultClass, isVirtualClass } from "../../api/claim-class.ts";
import { labels, storageProvisioner } from "../../api/names.ts";
import type { PlacementRules } from "../../api/placement-rules.ts";
import type { Node, StorageClass } from "../../kube/types.ts";
import { InputError } from "../../util/errors.ts";

// Which StorageClass an offloaded namespace's unedited claims get, and what to say if they will not be served.

export interface StoragePlan {
  readonly storageClass?: string;
  readonly note?: string;
}

export interface StorageFacts {
  readonly strategy: PlacementRules["strategy"];
  /** As `--storage-class` gives it: "" turns the change off. */
  readonly asked: string | undefined;
  readonly classes: readonly StorageClass[];
  readonly selectedNodes: readonly Node[];
}

const applyClass = "apply manifests/storage-class.yaml";
const enableStorage = "start the agent with --enable-storage";
const unserved = (cause: string, remedy: string): StoragePlan => ({
  note: `claims that name no virtual StorageClass are not served on virtual nodes, since ${cause}; ${remedy}`,
});

export function planStorage({ strategy, asked, classes, selectedNodes }: StorageFacts): StoragePlan {
  const isOffered = selectedNodes.some(({ metadata }) => metadata.labels?.[labels.storageAvailable] === "true");
  if (asked) {
    checkVirtualClass(asked, classes);
    const note = isOffered
      ? localPodsNote(strategy, asked)
      : `claims stay Pending, since no selected node offers storage; ${enableStorage}`;
    return { storageClass: asked, note };
  }
  if (strategy === "Local") return {};
  const virtual = classes.filter(isVirtualClass);
  const defaults = classes.filter(isDefaultClass);
  if (isOffered && defaults.length > 0 && defaults.every(isVirtualClass)) return {};
  if (asked === "") return unserved("--storage-class is empty", "set storageClassName in each claim");

  const missing = [...(virtual.length > 0 ? [] : [applyClass]), ...(isOffered ? [] : [enableStorage])];
  const again = strategy === "Remote" ? "run this again" : "run this again with --storage-class";
  if (missing.length > 0)
    return unserved(
      virtual.length > 0 ? "no selected node offers storage" : "the cluster has none",
      `${missing.join(", ")}, and ${again}`,
    );
  const choose = `pass --storage-class ${virtual.map(({ metadata }) => metadata.name).join(" or ")}`;
  if (strategy !== "Remote")
    return unserved("their pods may run on local nodes too", `use the strategy Remote, or ${choose}`);

  // With Immediate binding the first agent to answer takes the claim, and its node may not be selected.
  const waiting = virtual.filter(({ volumeBindingMode }) => volumeBindingMode === "WaitForFirstConsumer");
  if (waiting.length === 0) return unserved("no virtual class waits for a claim's first pod", choose);
  // Data that outlives its claim today must not begin to be deleted with it.
  const retains = ({ reclaimPolicy }: StorageClass): boolean => reclaimPolicy === "Retain";
  const safe = defaults.some(retains) ? waiting.filter(retains) : waiting;
  if (safe.length === 0) return unserved("the default class retains data and the virtual one would delete it", choose);
  const chosen = safe.length === 1 ? safe[0] : safe.find(({ metadata }) => metadata.name === "liqo");
  return chosen ? { storageClass: chosen.metadata.name } : unserved("several virtual classes would do", choose);
}

export function checkVirtualClass(name: string, classes: readonly StorageClass[]): void {
  const virtual = classes.filter(isVirtualClass).map(({ metadata }) => metadata.name);
  if (virtual.includes(name)) return;
  const remedy = virtual.length > 0 ? `use ${virtual.join(" or ")}` : applyClass;
  throw new InputError(
    `--storage-class: there is no class ${name} with the provisioner ${storageProvisioner}; ${remedy}`,
  );
}

/** The scheduler does not know that a virtual class serves virtual nodes only. */
export function localPodsNote(strategy: PlacementRules["strategy"], storageClass: string): string | undefined {
  if (strategy === "Remote") return undefined;
  return `class ${storageClass} serves virtual nodes only, so a pod with a new claim waits if a local node is chosen for it; use the strategy Remote, or select virtual nodes in those pods`;
}
