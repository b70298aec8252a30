import { agentRecordOf } from "../../api/agent-record.ts";
import { claimRules } from "../../api/claim-class.ts";
import { labels } from "../../api/names.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import type { PlacementRules } from "../../api/placement-rules.ts";
import { keyOf } from "../../kube/objects.ts";
import { namespaces, nodes, storageClasses } from "../../kube/resources.ts";
import type { Namespace, Node, Pod } from "../../kube/types.ts";
import { isSelected, reviewEarlierPods } from "../../node/earlier-pods.ts";
import { evict } from "../../node/removal.ts";
import { InputError } from "../../util/errors.ts";
import { poll } from "../../util/poll.ts";
import type { AdminCluster } from "../cluster.ts";
import { Pending } from "../command-context.ts";
import { andMore, print, say, warn } from "../output.ts";
import { mappingReport } from "./mapping.ts";
import { offloadingPolicy, type OffloadingPolicy } from "./policy.ts";
import { probe } from "./probe.ts";
import { planStorage, type StoragePlan } from "./storage.ts";
import { deleteUnusedPolicies, requiredKinds, storePolicy, type PolicyKinds } from "./store.ts";
import { installedDeployments, offloadingIn } from "./way.ts";

export interface PolicyRequest {
  readonly namespaces: readonly string[];
  readonly rules: PlacementRules;
  /** "" for none, and absent for the one that is safe. */
  readonly storageClass: string | undefined;
  readonly evicts: boolean;
}

/** How long an agent that selects namespaces by label may take to map a new one. */
const mappingMs = 5000;
const namedPods = 10;

/** Offloads namespaces by a MutatingAdmissionPolicy, and returns once it is in force. */
export async function offloadByPolicy(cluster: AdminCluster, request: PolicyRequest): Promise<void> {
  const found: Namespace[] = [];
  for (const name of request.namespaces) found.push(await namespaceToOffload(cluster, name));
  const { kinds, policy, storage } = await prepare(cluster, request);

  await storePolicy(cluster, kinds, policy);
  for (const namespace of found)
    await cluster.patch(namespaces, namespace, { metadata: { labels: { [labels.offloading]: policy.name } } });
  // Another run of the command may have deleted the policy as unused before the labels named it.
  await storePolicy(cluster, kinds, policy);
  for (const name of request.namespaces) await awaitInForce(cluster, name, policy);
  await deleteUnusedPolicies(cluster, kinds);

  const allNodes = await awaitMapping(cluster, request);
  for (const name of request.namespaces) {
    const { twins, notes } = mappingReport(name, request.rules, allNodes);
    say(`Offloaded namespace ${name}${twins.length > 0 ? ` as ${twins.join(", ")}` : ""}`);
    notes.forEach(warn);
  }
  if (storage.storageClass) say(`New claims with the default class or none get the class ${storage.storageClass}`);
  if (storage.note) warn(storage.note);
  await reviewPods(cluster, request, allNodes);
}

/** Prints no Namespace, since `kubectl apply` would remove the labels that an earlier apply has given it. */
export async function printPolicy(
  cluster: AdminCluster,
  request: PolicyRequest,
  format: "yaml" | "json",
): Promise<void> {
  const { kinds, policy, storage } = await prepare(cluster, request);
  print(format, cluster.manifest(kinds.policies, policy.policy), cluster.manifest(kinds.bindings, policy.binding));
  if (storage.note) warn(storage.note);
  warn(
    `then run: kubectl label --overwrite namespace ${request.namespaces.join(" ")} ${labels.offloading}=${policy.name}`,
  );
}

async function prepare(
  cluster: AdminCluster,
  { namespaces: names, rules, storageClass }: PolicyRequest,
): Promise<{ kinds: PolicyKinds; policy: OffloadingPolicy; storage: StoragePlan }> {
  const kinds = await requiredKinds(cluster);
  const [allNodes, classes, installed] = await Promise.all([
    cluster.list(nodes),
    cluster.list(storageClasses),
    installedDeployments(cluster),
  ]);
  const runsTwinlet = new Set([
    ...installed.map(({ metadata }) => metadata.namespace),
    ...allNodes.map((node) => agentRecordOf(node).tunnel?.namespace),
  ]);
  const reserved = names.find((name) => name.startsWith("kube-") || runsTwinlet.has(name));
  if (reserved) throw reservedError(reserved);

  const selectedNodes = allNodes.filter((node) => isSelected(node, rules));
  const storage = planStorage({ strategy: rules.strategy, asked: storageClass, classes, selectedNodes });
  const claims = storage.storageClass ? claimRules(storage.storageClass, classes) : undefined;
  return { kinds, policy: offloadingPolicy(rules, claims), storage };
}

function reservedError(name: string): InputError {
  return new InputError(`${name} holds what this cluster or twinlet itself runs on, and cannot be offloaded`);
}

async function namespaceToOffload(cluster: AdminCluster, name: string): Promise<Namespace> {
  const namespace = await cluster.find(namespaces, name);
  if (!namespace) throw new InputError(`there is no namespace ${name}; create it first`);
  if (namespace.metadata.deletionTimestamp) throw new InputError(`namespace ${name} is being deleted`);
  if (namespace.metadata.labels?.[peeringLabels.tenantNamespace]) throw reservedError(name);
  if (await offloadingIn(cluster, name))
    throw new InputError(`namespace ${name} has a NamespaceOffloading; unoffload it before you offload it by a policy`);
  return namespace;
}

function awaitInForce(cluster: AdminCluster, namespace: string, { revision }: OffloadingPolicy): Promise<void> {
  return cluster.command.waitFor(`the policy to apply in namespace ${namespace}`, async () => {
    const result = await probe(cluster.client, namespace);
    if (result.outcome === "not allowed")
      return warn(
        `you may not create pods in namespace ${namespace}, so the policy is not tested; it applies in a few seconds`,
      );
    if (result.outcome === "refused") return new Pending(result.reason);
    if (result.revision === revision) return undefined;
    return new Pending("the API server needs both the feature gate and the admission plug-in MutatingAdmissionPolicy");
  });
}

/** Returns the cluster's nodes, once the selected ones map the namespaces or have had the time to. */
async function awaitMapping(cluster: AdminCluster, { namespaces: names, rules }: PolicyRequest): Promise<Node[]> {
  const { signal, options } = cluster.command;
  let allNodes: Node[] = [];
  const isMapped = async (): Promise<boolean> => {
    allNodes = await cluster.list(nodes);
    return !names.some((name) => mappingReport(name, rules, allNodes).isIncomplete);
  };
  await poll(isMapped, { signal, delayMs: 500, timeoutMs: Math.min(mappingMs, options.timeoutMs / 4) });
  return allNodes;
}

/** Reports or evicts the pods that were there first and break the rules. */
async function reviewPods(cluster: AdminCluster, request: PolicyRequest, allNodes: Node[]): Promise<void> {
  const { command, client } = cluster;
  let left: Pod[] = [];
  for (const namespace of request.namespaces) {
    const misplaced = await command.waitFor(`the pods of namespace ${namespace} to be reviewed`, () =>
      reviewEarlierPods(client, namespace, request.rules, allNodes),
    );
    if (request.evicts) left = left.concat(misplaced);
    else if (misplaced.length > 0)
      warn(
        `pods that were there first do not follow the strategy: ${listed(misplaced)}; restart them, or pass --evict`,
      );
  }
  await command.waitFor("the pods that were there first to be evicted", async () => {
    const held: Pod[] = [];
    for (const pod of left) {
      if (await evict(client, pod)) held.push(pod);
      else say(`Evicted pod ${keyOf(pod.metadata)}`);
    }
    left = held;
    return held.length > 0 ? new Pending(`a disruption budget protects ${listed(held)}`) : undefined;
  });
}

function listed(all: readonly Pod[]): string {
  const named = all.slice(0, namedPods).map(({ metadata }) => keyOf(metadata));
  return named.join(", ") + andMore(all.length - namedPods);
}
