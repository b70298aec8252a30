import type { ForeignCluster } from "../../api/foreign-cluster.ts";
import { labels } from "../../api/names.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { foreignClusters } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import type { Client } from "../../kube/client.ts";
import { startController, watch, watchEvents } from "../../kube/controller.ts";
import { create, madeByUs } from "../../kube/ensure.ts";
import { hasLabels, type Ref } from "../../kube/objects.ts";
import { probe } from "../../kube/probe.ts";
import { conditionOf, dated, setStatus } from "../../kube/status.ts";
import type { KubeObject } from "../../kube/types.ts";
import { messageOf } from "../../util/errors.ts";
import type { Caches, PeeringContext } from "../context.ts";
import type { Links } from "../exchange/links.ts";
import { foreignClusterOf, linkIn, peerOf, peerOfNamespace, tenantIn, virtualNodesIn } from "../peers.ts";

type Status = NonNullable<ForeignCluster["status"]>;
type Condition = NonNullable<Status["conditions"]>[number];

const probeEveryMs = 15_000;

/** Summarizes each peering in a ForeignCluster, for as long as anything refers to the peer. */
export function runForeignClusters(context: PeeringContext, links: Links): void {
  const { caches } = context;
  const peerKey = (id: string | undefined): Ref[] => (id ? [{ name: id }] : []);
  const peerFor = ({ metadata }: KubeObject): Ref[] => peerKey(peerOf(caches, metadata));
  const referrers = [caches.tenants, caches.secrets, caches.virtualNodes];
  startController(context, {
    name: foreignClusters.plural,
    workers: 8,
    for: caches.peers,
    keys: () => referrers.flatMap((cache) => cache.list().flatMap(peerFor)),
    watches: [
      ...referrers.map((cache) => watch<KubeObject>(cache, peerFor)),
      watch(caches.namespaces, (namespace) => peerKey(peerOfNamespace(namespace))),
      watchEvents(links, (namespace: string) => peerKey(peerOf(caches, { namespace }))),
    ],
    reconcile: async ({ name: id }) => {
      const namespace = caches.namespaces.list().find((each) => peerOfNamespace(each) === id)?.metadata.name;
      let peer = foreignClusterOf(caches.peers, id);
      if (!namespace || !isReferredTo(caches, namespace)) {
        if (peer && hasLabels(peer, madeByUs)) await caches.peers.delete(peer);
        return undefined;
      }
      const metadata = { name: id, labels: { [labels.remoteClusterId]: id, ...madeByUs } };
      peer ??= await create(caches.peers, { metadata, spec: { clusterID: id } });
      const link = links.get(namespace);
      const api = link && (await apiServerCondition(link.client));
      peer = foreignClusterOf(caches.peers, id) ?? peer;
      await setStatus(caches.peers, peer, { ...statusOf(caches, namespace, peer, api), apiServerUrl: link?.server() });
      return link && Date.now() + probeEveryMs;
    },
  });
}

function isReferredTo(caches: Caches, namespace: string): boolean {
  return !!tenantIn(caches, namespace) || !!linkIn(caches, namespace) || virtualNodesIn(caches, namespace).length > 0;
}

async function apiServerCondition(client: Client): Promise<Condition> {
  try {
    await probe(client, 5000);
    return { type: "APIServerStatus", status: "Established", reason: "APIServerReady" };
  } catch (error) {
    return { type: "APIServerStatus", status: "Error", reason: "APIServerNotReady", message: messageOf(error) };
  }
}

function statusOf(
  caches: Caches,
  namespace: string,
  { metadata, status: before }: ForeignCluster,
  api: Condition | undefined,
): Status {
  const tenant = tenantIn(caches, namespace);
  const link = linkIn(caches, namespace);
  const nodes = virtualNodesIn(caches, namespace);
  const allDated = (stored: Condition[] | undefined, wanted: (Condition | undefined | false)[]): Condition[] =>
    wanted.flatMap((each) => (each ? [dated(stored, each, Date.now())] : []));
  const tenantMessage = tenant?.status?.message;
  const authentication = allDated(before?.modules?.authentication.conditions, [
    tenant && {
      type: "AuthTenantStatus",
      status: tenant.status && !tenantMessage ? "Ready" : "NotReady",
      message: tenantMessage,
    },
    link && { type: "AuthIdentityControlPlaneStatus", status: api ? "Ready" : "NotReady" },
  ]);
  const withNode = nodes.filter(({ spec }) => spec?.createNode !== false);
  const offloading = allDated(before?.modules?.offloading.conditions, [
    summary("OffloadingVirtualNodeStatus", nodes, "VirtualKubelet"),
    summary("OffloadingNodeStatus", withNode, "Node"),
  ]);
  const isProvider = !!link || nodes.length > 0;
  return {
    role: isProvider ? (tenant ? "ConsumerAndProvider" : "Provider") : "Consumer",
    tenantNamespace: {
      local: namespace,
      remote: link?.metadata.annotations?.[peeringAnnotations.remoteTenantNamespace],
    },
    modules: {
      networking: before?.modules?.networking ?? { enabled: false },
      authentication: { enabled: authentication.length > 0, conditions: authentication },
      offloading: { enabled: nodes.length > 0, conditions: offloading },
    },
    conditions: allDated(before?.conditions, [api]),
    observedGeneration: metadata.generation,
  };
}

function summary(type: string, nodes: VirtualNode[], part: string): Condition | false {
  const waiting = nodes.filter(({ status }) => conditionOf(status?.conditions, part)?.status !== "Running");
  const message =
    waiting.length > 0 ? `not running: ${waiting.map(({ metadata }) => metadata.name).join(", ")}` : undefined;
  return (
    nodes.length > 0 && {
      type,
      status: waiting.length === 0 ? "Ready" : waiting.length < nodes.length ? "SomeNotReady" : "NotReady",
      message,
    }
  );
}
