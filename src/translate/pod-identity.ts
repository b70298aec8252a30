import { annotations, records } from "../api/names.ts";
import type { Container, EnvVar, Pod, PodSpec, Volume, VolumeProjection } from "../kube/types.ts";
import { qualifiedName } from "../mapping/qualified-names.ts";
import { renameReferences, type RenameReference } from "../mapping/references.ts";
import type { TranslationContext } from "./context.ts";
import { rootCaName, twinConfigMapName } from "./data.ts";
import { twinLabelKey } from "./metadata.ts";
import type { HomeApi } from "./network.ts";
import { apiServerNames } from "./pod-dns.ts";
import { serviceVariables, serviceVariablesName } from "./service-variables.ts";
import { apiAccess, tokenKey, tokenSecretName } from "./tokens.ts";

// A twin's containers and volumes, changed so that the pod sees who it is at home.

type DownwardApi = NonNullable<VolumeProjection["downwardAPI"]>;

export function twinContainer<T extends Container>(source: T, pod: Pod, context: TranslationContext): T {
  const container = renameReferences("container", source, copyNames(pod, context));
  const own = (container.env ?? []).map((variable) => twinVariable(variable, pod, context));
  const homeApi = apiAccess(pod, context) === "home" ? context.network.homeApi : undefined;
  // As under a kubelet, a container's own variables can refer to these and can override them.
  const added = homeApi ? apiVariables(homeApi).filter(({ name }) => !own.some((other) => other.name === name)) : [];
  // They come first, since a kubelet lets all of a container's own variables override those for Services.
  const services = { configMapRef: { name: serviceVariablesName(pod.metadata.namespace), optional: true } };
  return {
    ...container,
    ...(added.length + own.length > 0 && { env: [...added, ...own] }),
    ...(needsServiceVariables(pod, context) && { envFrom: [services, ...(container.envFrom ?? [])] }),
  };
}

export function needsServiceVariables({ metadata, spec }: Pod, { mapping }: TranslationContext): boolean {
  return spec.enableServiceLinks !== false && mapping.isShared(metadata.namespace);
}

function apiVariables({ host, port }: HomeApi): EnvVar[] {
  const variables = serviceVariables("kubernetes", host, [{ name: "https", port }]);
  return Object.entries(variables).map(([name, value]) => ({ name, value }));
}

function twinVariable(variable: EnvVar, pod: Pod, context: TranslationContext): EnvVar {
  const { fieldRef } = variable.valueFrom ?? {};
  if (!fieldRef) return variable;

  const fields: Record<string, string | undefined> = {
    "metadata.name": isRenamed(pod, context) ? pod.metadata.name : undefined,
    "metadata.namespace": pod.metadata.namespace,
    "metadata.uid": pod.metadata.uid,
    "spec.nodeName": pod.spec.nodeName ?? context.nodeName,
  };
  const value =
    fieldRef.fieldPath === "spec.serviceAccountName" && apiAccess(pod, context) !== "provider"
      ? pod.spec.serviceAccountName || "default"
      : showsHomeIdentity(pod) && fields[fieldRef.fieldPath];
  if (value) return { name: variable.name, value };
  const fieldPath = twinLabelPath(fieldRef.fieldPath, context);
  return { ...variable, valueFrom: { ...variable.valueFrom, fieldRef: { ...fieldRef, fieldPath } } };
}

export function twinVolume(original: Volume, pod: Pod, context: TranslationContext): Volume {
  const volume = renameReferences("volume", original, copyNames(pod, context));
  const { downwardAPI, projected } = volume;
  if (downwardAPI)
    return { ...volume, downwardAPI: twinDownwardApi(downwardAPI, showsHomeIdentity(pod), pod, context) };
  if (!projected?.sources) return volume;

  // A token is of use only with the CA and the namespace that go with it.
  const hasToken = projected.sources.some((source) => source.serviceAccountToken);
  const access = apiAccess(pod, context);
  const atHome = hasToken ? access !== "provider" : showsHomeIdentity(pod);

  const fromTokenSecret = (file: { path: string; mode?: number }): VolumeProjection => ({
    secret: { name: tokenSecretName(pod, context), items: [{ ...file, key: tokenKey(volume.name, file) }] },
  });
  const sources = projected.sources.flatMap((source): VolumeProjection[] => {
    if (source.downwardAPI)
      return [{ ...source, downwardAPI: twinDownwardApi(source.downwardAPI, atHome, pod, context) }];
    if (source.clusterTrustBundle) {
      const { name, signerName, labelSelector, optional, ...file } = source.clusterTrustBundle;
      return [fromTokenSecret(file)];
    }
    if (!source.serviceAccountToken || access === "provider") return [source];
    const { audience, expirationSeconds, ...file } = source.serviceAccountToken;
    // With no address for home, a client would present this token to the provider's API server.
    if (access === "none" || (!audience && !context.network.homeApi)) return [];
    // A kubelet keeps a token from other users where it can. A Secret's file can be given to a group, but to no user.
    return [fromTokenSecret(pod.spec.securityContext?.fsGroup === undefined ? file : { ...file, mode: 0o600 })];
  });
  return { ...volume, projected: { ...projected, sources } };
}

function twinDownwardApi<T extends DownwardApi>(source: T, atHome: boolean, pod: Pod, context: TranslationContext): T {
  const recorded: Record<string, string | undefined> = {
    "metadata.name": isRenamed(pod, context) ? records.sourceName : undefined,
    "metadata.namespace": records.sourceNamespace,
    "metadata.uid": records.sourceUid,
  };
  const items = source.items?.map((item) => {
    if (!item.fieldRef) return item;
    const record = atHome && recorded[item.fieldRef.fieldPath];
    const fieldPath = record ? `metadata.annotations['${record}']` : twinLabelPath(item.fieldRef.fieldPath, context);
    return { ...item, fieldRef: { ...item.fieldRef, fieldPath } };
  });
  return { ...source, items };
}

export function twinAccount(pod: Pod, context: TranslationContext): Partial<PodSpec> {
  const access = apiAccess(pod, context);
  if (access === "provider") {
    const { namespace, annotations: own } = pod.metadata;
    const name = own?.[annotations.remoteServiceAccount] || pod.spec.serviceAccountName;
    // An account in a shared twin namespace may read every namespace's copies, so the provider must make one on purpose.
    const isShared = context.mapping.isShared(namespace);
    const serviceAccountName = isShared ? qualifiedName({ namespace, name: name || "default" }) : name;
    return { serviceAccountName, automountServiceAccountToken: true };
  }
  const aliases = access === "home" ? (context.network.homeApi?.aliases ?? []) : [];
  const hostAliases = [
    ...(pod.spec.hostAliases ?? []),
    ...aliases.map((ip) => ({ ip, hostnames: apiServerNames("cluster.local") })),
  ];
  return { automountServiceAccountToken: false, ...(hostAliases.length > 0 && { hostAliases }) };
}

function isRenamed({ metadata }: Pod, { mapping }: TranslationContext): boolean {
  return mapping.copyName(metadata) !== metadata.name;
}

function showsHomeIdentity({ metadata }: Pod): boolean {
  return metadata.annotations?.[annotations.downwardApi] !== "provider";
}

function twinLabelPath(fieldPath: string, context: TranslationContext): string {
  return fieldPath.replace(/(?<=^metadata\.labels\[').+(?='\]$)/, (key) => twinLabelKey(key, context));
}

/** Names the copies of what a pod refers to. A pod that uses the provider's API server keeps the provider's root CA. */
export function copyNames(pod: Pod, context: TranslationContext): RenameReference {
  const { namespace } = pod.metadata;
  return (name, kind) => {
    if (kind !== "configMaps") return context.mapping.copyName({ namespace, name });
    if (name === rootCaName && apiAccess(pod, context) === "provider") return name;
    return context.mapping.copyName({ namespace, name: twinConfigMapName(name, context) });
  };
}
