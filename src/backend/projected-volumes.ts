import type { Pod } from "../kube/types.ts";
import type { TokenSource } from "../translate/tokens.ts";
import type { BundleSource } from "../translate/trust-bundles.ts";
import type { PodData } from "./pod-data.ts";

/** A file of a projected volume that only the consumer can fill. It has either a token or a trust bundle. */
export interface FileSource {
  readonly volume: string;
  readonly path: string;
  readonly token?: TokenSource | undefined;
  readonly bundle?: BundleSource | undefined;
}

export interface FilledFile {
  readonly volume: string;
  readonly path: string;
  readonly content: string;
  readonly refreshAt: number;
  /** Only a token expires. */
  readonly expiresAt?: number;
}

export class NoTrustBundle extends Error {}

/** How soon something that could not be read for a pod is tried again. */
export const retryReadMs = 10_000;
/** How often a kubelet refreshes a pod's volumes. */
export const rereadBundlesMs = 60_000;
export const longestRenewalMs = 24 * 3600 * 1000;

export function fileSourcesOf({ spec }: Pod): FileSource[] {
  return (spec.volumes ?? []).flatMap(({ name: volume, projected }) =>
    (projected?.sources ?? []).flatMap(({ serviceAccountToken: token, clusterTrustBundle: bundle }) => {
      const path = (token ?? bundle)?.path;
      return path === undefined ? [] : [{ volume, path, token, bundle }];
    }),
  );
}

/** Fills pods' token and trust bundle files, and decides when each is due again. The back end delivers them. */
export class ProjectedVolumes {
  readonly #data: PodData;
  readonly #now: () => number;

  constructor(data: PodData, now = (): number => Date.now()) {
    this.#data = data;
    this.#now = now;
  }

  /**
   * Fills the files, and reuses the previous ones that are not due. If one cannot be filled, `onFailure` may throw.
   * If it returns, the file keeps its previous content, as under a kubelet, or is left out.
   */
  async refresh(
    pod: Pod,
    sources: readonly FileSource[],
    previous: readonly FilledFile[],
    onFailure: (error: unknown, source: FileSource, isKept: boolean) => void,
  ): Promise<FilledFile[]> {
    const files: FilledFile[] = [];
    for (const source of sources) {
      const kept = previous.find(({ volume, path }) => volume === source.volume && path === source.path);
      try {
        files.push(kept && this.#now() < kept.refreshAt ? kept : await this.#fill(pod, source));
      } catch (error) {
        onFailure(error, source, !!kept);
        if (kept) files.push({ ...kept, refreshAt: this.#now() + retryReadMs });
      }
    }
    return files;
  }

  async #fill(pod: Pod, { volume, path, token, bundle }: FileSource): Promise<FilledFile> {
    if (token) {
      const { value, lifetimeSeconds } = await this.#data.token(pod, token);
      const [now, lifetimeMs] = [this.#now(), lifetimeSeconds * 1000];
      // A kubelet's rule, with jitter so that pods which started together do not renew together.
      const renewAfterMs = Math.min(lifetimeMs * 0.8, longestRenewalMs) * (1 - Math.random() / 20);
      return { volume, path, content: value, refreshAt: now + renewAfterMs, expiresAt: now + lifetimeMs };
    }
    const content = bundle && (await this.#data.trustAnchors(bundle));
    if (content === undefined)
      throw new NoTrustBundle(
        `no ClusterTrustBundle in this cluster matches ${bundle?.name ?? bundle?.signerName} as the pod asks`,
      );
    return { volume, path, content, refreshAt: this.#now() + rereadBundlesMs };
  }
}
