import { records } from "../api/names.ts";
import { replicaLabels } from "../api/replicator-names.ts";
import type { Item, Replicator, SecretNames } from "../api/replicator.ts";
import { fitName, omit } from "../kube/objects.ts";
import { configMaps, deployments, ingresses, namespaces, secrets, services } from "../kube/resources.ts";
import type { KubeObject, Metadata, Resource, StringMap } from "../kube/types.ts";

// What a Replicator means on one cluster, decided without I/O.

/** In the order in which they are applied. */
export const replicatedKinds: readonly Resource[] = [configMaps, secrets, deployments, services, ingresses];

export interface Destination {
  readonly cluster: string;
  readonly ownerLabels: StringMap;
  /** The data of the authority's Secret. */
  readonly certificates?: StringMap | undefined;
}

export type Replica = KubeObject & { kind: string; spec?: object; data?: Partial<StringMap>; type?: string };

const nginx = "nginx.ingress.kubernetes.io";

export function replicasOf(replicator: Replicator, destination: Destination): Replica[] {
  const { spec, metadata, status } = replicator;
  const { cluster, ownerLabels, certificates = {} } = destination;
  const selector = { [replicaLabels.replicator]: fitName(metadata.name, 63) };
  const named = (name = "", annotations?: StringMap): Metadata => ({
    name,
    namespace: spec.replicationNamespace,
    labels: { ...ownerLabels, ...selector },
    annotations: { ...annotations, [records.sourceName]: metadata.name },
  });
  const secret = (name: string, ...keys: string[]): Replica => ({
    kind: secrets.kind,
    metadata: named(name),
    type: "Opaque",
    data: Object.fromEntries(keys.map((key) => [key, certificates[key]])),
  });
  const secure = spec.ingressSecureEnabled ? status?.secrets : undefined;
  return [
    spec.configMapData && { kind: configMaps.kind, metadata: named(spec.configMapName), data: spec.configMapData },
    secure && secret(secure.server, "ca.crt", "tls.crt", "tls.key"),
    secure && secret(secure.client, "client.crt", "client.key"),
    {
      kind: deployments.kind,
      metadata: named(spec.deploymentName),
      spec: deploymentSpec(replicator, cluster, selector),
    },
    spec.serviceSpec && {
      kind: services.kind,
      metadata: named(spec.serviceName),
      spec: { ...spec.serviceSpec, selector },
    },
    spec.ingressSpec && {
      kind: ingresses.kind,
      metadata: named(spec.ingressName, ingressAnnotations(replicator, secure)),
      spec: ingressSpec(replicator, cluster, secure),
    },
  ].filter((replica) => !!replica);
}

/** All that a target gets, its namespace first. */
export function itemsOf(replicator: Replicator): Item[] {
  return [
    { kind: namespaces.kind, name: replicator.spec.replicationNamespace },
    ...replicasOf(replicator, { cluster: "", ownerLabels: {} }).map(({ kind, metadata }) => itemOf(kind, metadata)),
  ];
}

export function itemOf(kind: string, { namespace, name }: Metadata): Item {
  return { kind, namespace, name };
}

/** Serves as a key, too. */
export function describeItem({ kind, namespace, name }: Item): string {
  return `${kind} ${namespace ? `${namespace}/` : ""}${name}`;
}

export function hostsOf({ spec }: Replicator): string[] {
  return [...new Set(spec.ingressSpec?.rules?.flatMap(({ host }) => host || []))];
}

function deploymentSpec({ spec }: Replicator, cluster: string, selector: StringMap): object {
  const override = spec.overrides?.find((each) => each.cluster === cluster);
  const { replicas, template } = spec.deploymentSpec;
  const { containers, initContainers } = template.spec;
  const images = new Map(Object.entries(override?.images ?? {}));
  const withImage = (container: (typeof containers)[number]): object => ({
    ...container,
    image: images.get(container.name) ?? (container === containers[0] ? override?.image : undefined) ?? container.image,
  });
  return {
    ...spec.deploymentSpec,
    replicas: override?.replicas ?? replicas,
    selector: { matchLabels: selector },
    template: {
      ...template,
      metadata: { ...template.metadata, labels: { ...template.metadata?.labels, ...selector } },
      spec: { ...template.spec, containers: containers.map(withImage), initContainers: initContainers?.map(withImage) },
    },
  };
}

function ingressAnnotations({ spec }: Replicator, secure: SecretNames | undefined): StringMap {
  const chosen: StringMap = { [`${nginx}/rewrite-target`]: "/", ...spec.ingressAnnotations };
  return {
    ...omit(chosen, (key) => chosen[key] === ""),
    ...(secure && {
      [`${nginx}/auth-tls-verify-client`]: "on",
      [`${nginx}/auth-tls-secret`]: `${spec.replicationNamespace}/${secure.server}`,
    }),
  };
}

function ingressSpec(replicator: Replicator, cluster: string, secure: SecretNames | undefined): object {
  const { overrides, ingressClassName, ingressSpec: given = {} } = replicator.spec;
  const override = overrides?.find((each) => each.cluster === cluster);
  const bare = hostsOf(replicator).filter((host) => !given.tls?.some(({ hosts }) => hosts?.includes(host)));
  return {
    ...given,
    ingressClassName: override?.ingressClassName ?? ingressClassName ?? given.ingressClassName ?? "nginx",
    tls: secure && bare.length > 0 ? [...(given.tls ?? []), { hosts: bare, secretName: secure.server }] : given.tls,
  };
}
