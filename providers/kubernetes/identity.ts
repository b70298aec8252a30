import { agentRecordOf } from "../../src/api/agent-record.ts";
import { labels } from "../../src/api/names.ts";
import { endpointOf, type ProviderEndpoint, type ProviderIdentity } from "../../src/api/provider-identity.ts";
import { recordOf } from "../../src/api/twin-record.ts";
import type { GivenProvider } from "../../src/backend/connection.ts";
import type { Cluster } from "../../src/kube/cache.ts";
import { Client } from "../../src/kube/client.ts";
import type { ClusterConfig } from "../../src/kube/config/cluster-config.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { hasCode, ignoreStatus } from "../../src/kube/errors.ts";
import { digest, selectorOf } from "../../src/kube/objects.ts";
import { whenReachable } from "../../src/kube/reach.ts";
import { configMaps, pods } from "../../src/kube/resources.ts";
import type { KubeObject, Node, Pod, Resource } from "../../src/kube/types.ts";
import { holdersOf } from "../../src/mapping/holders.ts";
import { rootCaName } from "../../src/translate/data.ts";
import { Live } from "../../src/util/live.ts";
import { childOf } from "../../src/util/signals.ts";

// Rights in a few namespaces show nothing that names a cluster, and its address and CA can change.
// So a provider is known by the UIDs of objects in it.

const sampleSize = 3;
const urgency = { urgentWithinMs: 5000 };
const rereadMs = 300_000;

function sampleOf<T>(items: Iterable<T>): T[] {
  return [...items].slice(0, sampleSize);
}

/** The provider's identity for the Node's record, and a function that reads it again if that is due. */
export function followIdentity(
  client: Client,
  current: () => { endpoint: ProviderEndpoint; namespaces: Iterable<string> },
  recorded: ProviderIdentity | undefined,
): { identity: Live<ProviderIdentity>; refresh: () => Promise<void> } {
  const identity = new Live<ProviderIdentity>({ ...recorded, ...current().endpoint });
  let last = { inputs: "", at: 0 };
  const refresh = async (): Promise<void> => {
    const { endpoint, namespaces } = current();
    const sample = sampleOf(namespaces);
    const inputs = digest([endpoint, sample]);
    if (inputs === last.inputs && Date.now() < last.at + rereadMs) return;
    const uids: [namespace: string, uid: string][] = [];
    // One at a time, since parallel urgent requests each open a connection.
    for (const namespace of sample) {
      const found = await ignoreStatus(client.get(configMaps, { namespace, name: rootCaName }, urgency), 403);
      if (found) uids.push([namespace, found.metadata.uid ?? ""]);
    }
    identity.set({ ...endpoint, rootCaUids: Object.fromEntries(uids) });
    // A new namespace gets its ConfigMap, and a credential its rights, a moment later.
    const tryOnceMore = uids.length < sample.length && inputs !== last.inputs;
    last = { inputs, at: tryOnceMore ? 0 : Date.now() };
  };
  return { identity, refresh };
}

/** With `waits`, `recognizes` waits for a cluster that is down. Otherwise it rejects. */
export function clusterProvider(home: Cluster, config: ClusterConfig, { waits = false } = {}): GivenProvider {
  const endpoint = endpointOf(config);
  const recognizes: GivenProvider["recognizes"] = (node, running) => {
    const life = childOf(home.client.transport.signal);
    const credentials = new Credentials(() => config);
    const client = new Client("the provider", { credentials, signal: life.signal, timeoutMs: 15_000 });
    const ask = (): Promise<boolean> => recognizesNode(client, endpoint, node, running);
    return (waits ? whenReachable({ client, log: home.log }, ask) : ask()).finally(() => life.abort());
  };
  return { endpoint, isPlugin: false, recognizes };
}

/** Whether this cluster is the one that the Node's agents have used. With nothing to look for, any cluster is. */
async function recognizesNode(
  client: Client,
  endpoint: ProviderEndpoint,
  node: Node,
  running: readonly Pod[],
): Promise<boolean> {
  const has = (resource: Resource, namespace: string, name: string, uid: string): Promise<boolean | "forbidden"> =>
    client.get(resource, { namespace, name }).then(
      (object) => object?.metadata.uid === uid,
      (error: unknown) => {
        if (hasCode(error, 403)) return "forbidden";
        throw error;
      },
    );
  const { provider } = agentRecordOf(node);
  const answers = await Promise.all([
    ...Object.entries(provider?.rootCaUids ?? {}).map(([namespace, uid]) =>
      has(configMaps, namespace, rootCaName, uid),
    ),
    ...sampleOf(running).flatMap((pod) => {
      const twin = recordOf(pod);
      return twin ? has(pods, twin.twinNamespace, twin.name ?? pod.metadata.name, twin.id) : [];
    }),
  ]);
  if (answers.length === 0 || answers.includes(true)) return true;
  if (!provider) return holdsCopies(client, node);
  // A new credential may still lack its rights.
  return !answers.includes(false) && provider.server === endpoint.server;
}

/** For a Node that records no provider yet, and whose sampled twins are gone. */
async function holdsCopies(client: Client, node: Node): Promise<boolean> {
  const { homeId = "", twinNamespaces = [] } = agentRecordOf(node);
  const scope = { labelSelector: selectorOf({ [labels.origin]: homeId }), metadataOnly: true };
  const isOurs = (copy: KubeObject): boolean => holdersOf(copy, "").includes(node.metadata.name);
  for (const namespace of sampleOf(twinNamespaces)) {
    if ((await ignoreStatus(client.list(configMaps, { ...scope, namespace }), 403))?.some(isOurs)) return true;
  }
  return false;
}
