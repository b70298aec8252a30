import { records, runtimeClassName } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { fileSourcesOf, NoTrustBundle, type FileSource } from "../../../src/backend/projected-volumes.ts";
import { isRefusal } from "../../../src/kube/errors.ts";
import { digest, omit } from "../../../src/kube/objects.ts";
import type { KubeObject, Pod } from "../../../src/kube/types.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { apiAccess } from "../../../src/translate/tokens.ts";
import type { EnsurePodRequest, PodRef } from "../protocol/messages.ts";

export function podRefOf(node: string, { metadata: { namespace = "", name, uid = "" } }: KubeObject): PodRef {
  return { node, namespace, name, uid };
}

/** The pod's tokens and trust bundles. It gets a token for the consumer's API server only if it can reach that. */
export function filesToSend(pod: Pod, context: TranslationContext): FileSource[] {
  return fileSourcesOf(pod).filter(
    ({ token }) => !token || (apiAccess(pod, context) === "home" && (token.audience || context.network.homeApi)),
  );
}

/** Words a file's failure for the pod's owner, unless it is one that passes. */
export function fileFailure(error: unknown, { path }: FileSource): unknown {
  if (error instanceof NoTrustBundle) return new Refused(`no ClusterTrustBundle matches the file ${path}`);
  return isRefusal(error) ? new Refused(`cannot fill the file ${path}: ${error.message}`) : error;
}

/** The part of a request that comes from the pod and the settings. What changes with each status is left out. */
export function podPart(
  pod: Pod,
  context: TranslationContext,
): Pick<EnsurePodRequest, "podJson" | "nodeAddress" | "apiServerHost" | "apiServerPort"> {
  const { resourceVersion, annotations, ...metadata } = pod.metadata;
  const shown = omit(annotations, (key) => key === records.twin);
  const api = apiAccess(pod, context) === "home" ? context.network.homeApi : undefined;
  return {
    podJson: JSON.stringify({
      apiVersion: "v1",
      kind: "Pod",
      metadata: { ...metadata, annotations: shown },
      // Our RuntimeClass only schedules the pod to this node, and names no real runtime.
      spec: pod.spec.runtimeClassName === runtimeClassName ? { ...pod.spec, runtimeClassName: undefined } : pod.spec,
    }),
    nodeAddress: context.nodeIp,
    apiServerHost: api?.host ?? "",
    apiServerPort: api?.port ?? 0,
  };
}

export function resourcesHash({ spec }: Pod): string {
  const containers = [...(spec.initContainers ?? []), ...spec.containers];
  return digest([spec.resources, containers.map(({ resources }) => resources)]);
}
