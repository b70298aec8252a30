import { annotations } from "../api/names.ts";
import { fitName, sha256, type Ref } from "../kube/objects.ts";
import type { KubeObject, Pod, VolumeProjection } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";

export type TokenSource = NonNullable<VolumeProjection["serviceAccountToken"]>;

/** Whose API server a pod's tokens are for. */
export type ApiAccess = "home" | "provider" | "none";

export function apiAccess({ metadata }: Pod, { apiServerSupport }: TranslationContext): ApiAccess {
  const asked = metadata.annotations?.[annotations.apiServerSupport];
  if (asked === "remote") return "provider";
  return asked === "disabled" || !apiServerSupport ? "none" : "home";
}

/** The UID keeps the name apart from users' Secrets, and from the Secret of an earlier pod of this name. */
export function tokenSecretRef({ metadata }: KubeObject): Ref {
  return { namespace: metadata.namespace, name: fitName(`${metadata.name}-token-${metadata.uid?.slice(0, 8)}`, 253) };
}

/** It is named like a copy, so that no pod of another namespace can refer to it. */
export function tokenSecretName(pod: KubeObject, { mapping }: TranslationContext): string {
  return mapping.copyName(tokenSecretRef(pod));
}

/** The token Secret of a twin that Liqo's agent made. Its keys are the same as ours. */
export function liqoTokenSecretName({ metadata }: KubeObject): string {
  return `${metadata.name}-token`;
}

export function tokenKey(volume: string, { path }: { path: string }): string {
  return `${volume}-${sha256(path).slice(0, 6)}`;
}

export function tokenSources({ spec }: Pod): TokenSource[] {
  const projections = (spec.volumes ?? []).flatMap(({ projected }) => projected?.sources ?? []);
  return projections.flatMap(({ serviceAccountToken }) => serviceAccountToken ?? []);
}

/** The keys of a Secret that a twin projects, each with the volume that holds it. */
export function projectedKeys({ spec }: Pod, secretName: string): Map<string, string> {
  const keys = new Map<string, string>();
  for (const { name, projected } of spec.volumes ?? []) {
    for (const { secret } of projected?.sources ?? []) {
      if (secret?.name === secretName) for (const { key } of secret.items ?? []) keys.set(key, name);
    }
  }
  return keys;
}
