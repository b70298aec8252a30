import { records, runtimeClassName } from "../../../src/api/names.ts";
import { Refused, type PodData } from "../../../src/backend/backend.ts";
import { renewalTime, rereadBundlesMs } from "../../../src/backend/pod-data.ts";
import { isRefusal } from "../../../src/kube/errors.ts";
import { omit, type NamespacedRef } from "../../../src/kube/objects.ts";
import type { KubeObject, Pod, VolumeProjection } from "../../../src/kube/types.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { apiAccess } from "../../../src/translate/tokens.ts";
import type { EnsurePodRequest, PodRef, ProjectedFile } from "../protocol/messages.ts";

export type ReferentKind = "configMaps" | "secrets";
export type ReferentObjects = Record<ReferentKind, KubeObject[]>;

/** The ConfigMaps and Secrets that pods refer to. */
export interface Referents {
  /** Changes when any of the pod's does. The error says why their changes cannot be followed. */
  version(pod: Pod): string | Error;
  /** `instead` gives what stands in for an object that cannot be read, or throws. */
  read(
    pod: Pod,
    instead: (kind: ReferentKind, name: string, error: unknown) => KubeObject | undefined,
  ): Promise<ReferentObjects>;
  onChange(listener: (pod: NamespacedRef) => void): void;
}

/** A token or a trust bundle, and when to fetch it again. */
export interface Projected extends ProjectedFile {
  readonly dueAt: number;
}

export function podRefOf(node: string, { metadata: { namespace = "", name, uid = "" } }: Pod): PodRef {
  return { node, namespace, name, uid };
}

/** How soon something that could not be fetched for a pod is tried again. */
export const refetchMs = 10_000;

/**
 * The pod's tokens and trust bundles. Those at hand that are not due are used again. If one cannot be fetched,
 * `onFailure` is told and may throw. Otherwise the file stays as it was, as under a kubelet, or is left out.
 */
export async function projectedFor(
  pod: Pod,
  data: PodData,
  context: TranslationContext,
  atHand: readonly Projected[],
  onFailure: (error: unknown, isKept: boolean) => void,
): Promise<Projected[]> {
  const files: Projected[] = [];
  for (const { name: volume, projected } of pod.spec.volumes ?? []) {
    for (const source of projected?.sources ?? []) {
      const { serviceAccountToken: token, clusterTrustBundle: bundle } = source;
      const path = (token ?? bundle)?.path;
      if (path === undefined) continue;
      if (token && !(apiAccess(pod, context) === "home" && (token.audience || context.network.homeApi))) continue;
      const kept = atHand.find((file) => file.volume === volume && file.path === path);
      try {
        files.push(kept && Date.now() < kept.dueAt ? kept : { volume, path, ...(await fetched(pod, data, source)) });
      } catch (error) {
        const failure = isRefusal(error) ? new Refused(`cannot fill the file ${path}: ${error.message}`) : error;
        onFailure(failure, !!kept);
        if (kept) files.push({ ...kept, dueAt: Date.now() + refetchMs });
      }
    }
  }
  return files;
}

async function fetched(
  pod: Pod,
  data: PodData,
  { serviceAccountToken: token, clusterTrustBundle: bundle }: VolumeProjection,
): Promise<Pick<Projected, "content" | "dueAt">> {
  if (token) {
    const { value, lifetimeSeconds } = await data.token(pod, token);
    return { content: value, dueAt: renewalTime(Date.now(), lifetimeSeconds * 1000) };
  }
  const content = bundle && (await data.trustAnchors(bundle));
  if (content === undefined) throw new Refused(`no ClusterTrustBundle matches the file ${bundle?.path}`);
  return { content, dueAt: Date.now() + rereadBundlesMs };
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
