import { records, runtimeClassName } from "../../src/api/names.ts";
import { isRefusal } from "../../src/kube/errors.ts";
import { omit, type NamespacedRef } from "../../src/kube/objects.ts";
import type { KubeObject, Pod } from "../../src/kube/types.ts";
import { renewalTime, rereadBundlesMs } from "../../src/pods/home-data.ts";
import { Refused, type PodData } from "../../src/pods/provider.ts";
import type { Peering } from "../../src/translate/peering.ts";
import { apiAccess } from "../../src/translate/tokens.ts";
import type { EnsurePodRequest, PodRef, ProjectedFile } from "./messages.ts";

/** The ConfigMaps and Secrets that pods refer to. */
export interface Referents {
  /** Changes when any of the pod's does. Undefined until they are known. */
  version(pod: Pod): string | undefined;
  read(pod: Pod): Promise<{ configMaps: KubeObject[]; secrets: KubeObject[] }>;
  onChange(listener: (pod: NamespacedRef) => void): void;
}

/** A token or a trust bundle, and when to fetch it again. */
export interface Projected extends ProjectedFile {
  readonly dueAt: number;
}

export function podRefOf(node: string, { metadata: { namespace = "", name, uid = "" } }: Pod): PodRef {
  return { node, namespace, name, uid };
}

/** The pod's tokens and trust bundles. Those at hand that are not due are used again. */
export async function projectedFor(
  pod: Pod,
  data: PodData,
  peering: Peering,
  atHand: readonly Projected[] = [],
): Promise<Projected[]> {
  const files: Projected[] = [];
  const refused = (error: unknown): never => {
    throw isRefusal(error) ? new Refused(`cannot fill the pod's projected volume: ${error.message}`) : error;
  };
  for (const { name: volume, projected } of pod.spec.volumes ?? []) {
    for (const { serviceAccountToken: token, clusterTrustBundle: bundle } of projected?.sources ?? []) {
      if (token && !(apiAccess(pod, peering) === "home" && (token.audience || peering.homeApi))) continue;
      const kept = atHand.find((file) => file.volume === volume && file.path === (token ?? bundle)?.path);
      if (kept && Date.now() < kept.dueAt) files.push(kept);
      else if (token) {
        const { value, lifetimeSeconds } = await data.token(pod, token).catch(refused);
        files.push({
          volume,
          path: token.path,
          content: value,
          dueAt: renewalTime(Date.now(), lifetimeSeconds * 1000),
        });
      } else if (bundle) {
        const content = await data.trustAnchors(bundle).catch(refused);
        if (content === undefined) throw new Refused(`no ClusterTrustBundle matches the file ${bundle.path}`);
        files.push({ volume, path: bundle.path, content, dueAt: Date.now() + rereadBundlesMs });
      }
    }
  }
  return files;
}

/** The part of a request that comes from the pod and the settings. What changes with each status is left out. */
export function podPart(
  pod: Pod,
  peering: Peering,
): Pick<EnsurePodRequest, "podJson" | "nodeAddress" | "apiServerHost" | "apiServerPort"> {
  const { resourceVersion, annotations, ...metadata } = pod.metadata;
  const shown = omit(annotations, (key) => key === records.twin);
  const api = apiAccess(pod, peering) === "home" ? peering.homeApi : undefined;
  return {
    podJson: JSON.stringify({
      apiVersion: "v1",
      kind: "Pod",
      metadata: { ...metadata, annotations: shown },
      // That class has sent the pod here, and names no runtime.
      spec: pod.spec.runtimeClassName === runtimeClassName ? { ...pod.spec, runtimeClassName: undefined } : pod.spec,
    }),
    nodeAddress: peering.nodeIp,
    apiServerHost: api?.host ?? "",
    apiServerPort: api?.port ?? 0,
  };
}
