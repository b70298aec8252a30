import type { ConfigMap, Secret } from "../kube/types.ts";
import type { TranslationContext } from "./context.ts";
import { twinMetadata } from "./metadata.ts";

export const rootCaName = "kube-root-ca.crt";
export const accountTokenType = "kubernetes.io/service-account-token";

/** Renames the root CA's ConfigMap, because every namespace on the provider has its own under that name. */
export function twinConfigMapName(name: string, { homeId }: TranslationContext): string {
  if (name !== rootCaName) return name;
  return `${rootCaName}.${homeId.slice(0, 5).replace(/[^a-z0-9]$/, "$&a")}`;
}

export function twinConfigMap(source: ConfigMap, context: TranslationContext): ConfigMap {
  const name = context.mapping.copyName({ ...source.metadata, name: twinConfigMapName(source.metadata.name, context) });
  return { ...source, metadata: { ...twinMetadata(source.metadata, context), name } };
}

export function twinSecret(source: Secret, context: TranslationContext): Secret {
  // The provider would delete an account's token whose account it does not have.
  const type = source.type === accountTokenType ? "Opaque" : source.type;
  return { ...source, metadata: twinMetadata(source.metadata, context), type };
}
