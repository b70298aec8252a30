import type { ForeignCluster } from "../../api/foreign-cluster.ts";
import { labels } from "../../api/names.ts";
import { peeringAnnotations } from "../../api/peering-names.ts";
import { foreignClusters } from "../../api/resources.ts";
import type { VirtualNode } from "../../api/virtual-node.ts";
import type { Client } from "../../kube/client.ts";
import { startController } from "../../kube/controller.ts";
import { madeByUs } from "../../kube/ensure.ts";
import { hasLabels } from "../../kube/objects.ts";
import { probe } from "../../kube/probe.ts";
import { setStatus, withCondition } from "../../kube/status.ts";
import type { KubeObject } from "../../kube/types.ts";
import { messageOf } from "../../util/errors.ts";
import type { Links } from "../exchange/links.ts";
import { linkIn, peerOf, peerOfNamespace, tenantIn, virtualNodesIn } from "../peers.ts";
import type { Plane, World } from "../plane.ts";

type Status = NonNullable<ForeignCluster["status"]>;
type Condition = NonNullable<Status["conditions"]>[number];

const probeEveryMs = 15_000;

/** Sums up each peering in a ForeignCluster, for as long as anything refers to the peer. */
export function runForeignClusters(plane: Plane, links: Links): void {
  const { client, world } = plane;
  const loop = startController(plane, {
    name: foreignClusters.plural,
    workers: 8,
    for: world.peers,
    reconcile: async ({ name: id }) => {
      const namespace = world.namespaces.list().find((each) => peerOfNamespace(each) === id)?.metadata.name;
      const find = (): ForeignCluster | undefined => world.peers.list().find(({ spec }) => spec?.clusterID === id);
      let peer = find();
      if (!namespace || !isReferredTo(world, namespace)) {
        if (peer && hasLabels(peer, madeByUs)) await world.peers.delete(peer);
        return undefined;
      }
      const metadata = { name: id, labels: { [labels.remoteClusterId]: id, ...madeByUs } };
      peer ??= world.peers.assume(await client.create(foreignClusters, { metadata, spec: { clusterID: id } }));
      const link = links.get(namespace);
      const api = link && (await apiServerCondition(link.client));
      peer = find() ?? peer;
      await setStatus(world.peers, peer, { ...statusOf(world, namespace, peer, api), apiServerUrl: link?.server() });
      return link && Date.now() + probeEveryMs;
    },
  });
  const enqueue = (id: string | undefined): void => {
    if (id) loop.enqueue({ name: id });
  };
  for (const cache of [world.tenants, world.secrets, world.virtualNodes]) {
    const enqueueFor = ({ metadata }: KubeObject): void => enqueue(peerOf(world, metadata));
    cache.onChange(({ object }) => enqueueFor(object));
    cache.list().forEach(enqueueFor);
  }
  world.namespaces.onChange(({ object }) => enqueue(peerOfNamespace(object)));
  links.onChange((namespace) => enqueue(peerOf(world, { namespace })));
}

function isReferredTo(world: World, namespace: string): boolean {
  return !!tenantIn(world, namespace) || !!linkIn(world, namespace) || virtualNodesIn(world, namespace).length > 0;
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
  world: World,
  namespace: string,
  { metadata, status: before }: ForeignCluster,
  api: Condition | undefined,
): Status {
  const [tenant, link, nodes] = [
    tenantIn(world, namespace),
    linkIn(world, namespace),
    virtualNodesIn(world, namespace),
  ];
  const dated = (earlier: Condition[] | undefined, now: (Condition | undefined | false)[]): Condition[] =>
    now.flatMap((each) => (each ? withCondition(earlier, each).filter(({ type }) => type === each.type) : []));
  const tenantMessage = tenant?.status?.message;
  const authentication = dated(before?.modules?.authentication.conditions, [
    tenant && {
      type: "AuthTenantStatus",
      status: tenant.status && !tenantMessage ? "Ready" : "NotReady",
      message: tenantMessage,
    },
    link && { type: "AuthIdentityControlPlaneStatus", status: api ? "Ready" : "NotReady" },
  ]);
  const offloading = dated(before?.modules?.offloading.conditions, [
    summary("OffloadingVirtualNodeStatus", nodes, "VirtualKubelet"),
    summary(
      "OffloadingNodeStatus",
      nodes.filter(({ spec }) => spec?.createNode !== false),
      "Node",
    ),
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
    conditions: dated(before?.conditions, [api]),
    observedGeneration: metadata.generation,
  };
}

function summary(type: string, nodes: VirtualNode[], part: string): Condition | false {
  const waiting = nodes.filter(
    ({ status }) => !status?.conditions?.some((each) => each.type === part && each.status === "Running"),
  );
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
