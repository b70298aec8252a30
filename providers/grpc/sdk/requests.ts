import { isDnsLabel, isDnsSubdomain } from "../../../src/kube/validation.ts";
import type { Calls, PodRef } from "../protocol/messages.ts";
import type { ConfigMap, Order, Pod, Secret } from "./plugin.ts";

/** A request that no agent would send. */
export class Malformed extends Error {}

export function nodeOf({ node }: { node: string }): string {
  if (!node) throw new Malformed("the request names no node");
  return node;
}

/** Plug-ins build paths from these, so only what an API server would give is let through. */
export function podOf({ pod }: { pod: PodRef | null }): PodRef {
  if (!pod) throw new Malformed("the request names no pod");
  nodeOf(pod);
  if (!isDnsLabel(pod.namespace) || !isDnsSubdomain(pod.name) || !/^\w[\w-]{0,127}$/.test(pod.uid))
    throw new Malformed("the pod's namespace, name or UID is not valid");
  return pod;
}

export function orderOf(request: Calls["EnsurePod"][0]): Order {
  const { projectedFiles, held, nodeAddress, apiServerHost: host, apiServerPort: port } = request;
  const ref = podOf(request);
  const pod = objectOf(request.podJson, "pod_json") as Pod;
  if (!Array.isArray(pod.spec?.containers)) throw new Malformed("pod_json has no spec.containers");
  return {
    ref,
    pod,
    configMaps: request.configMapsJson.map((json) => objectOf(json, "config_maps_json") as ConfigMap),
    secrets: request.secretsJson.map((json) => objectOf(json, "secrets_json") as Secret),
    projectedFiles,
    held,
    nodeAddress,
    apiServer: host ? { host, port } : undefined,
  };
}

function objectOf(json: string, field: string): object {
  let value: { metadata?: unknown } | null;
  try {
    value = JSON.parse(json) as typeof value;
  } catch {
    // The parser's own message would quote the text, which may be a Secret's.
    throw new Malformed(`${field} is not JSON`);
  }
  if (!value?.metadata || typeof value.metadata !== "object") throw new Malformed(`${field} has no metadata`);
  return value;
}
