import { records, runtimeClassName } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { fileSourcesOf, NoTrustBundle, type FileSource } from "../../../src/backend/projected-volumes.ts";
import { isRefusal } from "../../../src/kube/errors.ts";
import { omit, type NamespacedRef } from "../../../src/kube/objects.ts";
import type { KubeObject, Pod } from "../../../src/kube/types.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { apiAccess } from "../../../src/translate/tokens.ts";
import type { EnsurePodRequest, PodRef } from "../protocol/messages.ts";

export type ReferenceKind = "configMaps" | "secrets";
export type ReferencedObjects = Record<ReferenceKind, KubeObject[]>;

/** The ConfigMaps and Secrets that pods refer to. */
export interface PodReferences {
  /** Changes when any of the pod's does. The error says why their changes cannot be followed. */
  version(pod: Pod): string | Error;
  /** `instead` gives what stands in for an object that cannot be read, or throws. */
  read(
    pod: Pod,
    instead: (kind: ReferenceKind, name: string, error: unknown) => KubeObject | undefined,
  ): Promise<ReferencedObjects>;
  onChange(listener: (pod: NamespacedRef) => void): void;
}

export function podRefOf(node: string, { metadata: { namespace = "", name, uid = "" } }: Pod): PodRef {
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
      // That class has sent the pod here, and names no runtime.
      spec: pod.spec.runtimeClassName === runtimeClassName ? { ...pod.spec, runtimeClassName: undefined } : pod.spec,
    }),
    nodeAddress: context.nodeIp,
    apiServerHost: api?.host ?? "",
    apiServerPort: api?.port ?? 0,
  };
}
