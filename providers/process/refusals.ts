import { constants } from "node:os";
import type { Container, Pod, Volume } from "../../src/kube/types.ts";
import { isDnsLabel } from "../../src/kube/validation.ts";
import { escapesFolder, namesOf, type User } from "./confined.ts";
import { loopbackHosts } from "./handlers.ts";
import { mountsOf } from "./mounts.ts";
import { containersOf, userOf } from "./spec.ts";
import { sourcesOf } from "./volumes.ts";

export interface Policy {
  readonly namespaces: readonly string[];
  readonly allowRoot: boolean;
  /** Who the provider runs as. */
  readonly self: User;
}

const volumeKinds = ["emptyDir", "configMap", "secret", "downwardAPI", "projected"];
const sourceKinds = ["configMap", "secret", "downwardAPI", "serviceAccountToken", "clusterTrustBundle"];

/** Why the pod cannot be run as it asks, if it cannot. */
export function refusalOf(pod: Pod, namespace: string, policy: Policy): string | undefined {
  const [first] = faults(pod, namespace, policy);
  return first;
}

function* faults(pod: Pod, namespace: string, policy: Policy): Generator<string> {
  const { spec } = pod;
  if (!policy.namespaces.includes(namespace))
    yield `the namespace ${namespace} is not among this provider's --namespaces`;
  if (!spec?.containers?.length) yield "the pod has no containers";
  const [context, containers] = [spec.securityContext, containersOf(pod).map((each) => each.spec)];
  for (const list of [containers, spec.volumes ?? []]) {
    const names = list.map(({ name }) => name);
    const odd = names.find((name, index) => !isDnsLabel(name ?? "") || names.indexOf(name) !== index);
    if (odd !== undefined) yield `the name ${JSON.stringify(odd)} is not valid, or is used twice`;
  }
  yield* unsupported({
    runtimeClassName: spec.runtimeClassName,
    hostAliases: spec.hostAliases?.length,
    dnsConfig: Object.keys(spec.dnsConfig ?? {}).length,
    resourceClaims: spec.resourceClaims?.length,
    "hostUsers: false": spec.hostUsers === false,
    sysctls: context?.sysctls?.length,
    supplementalGroups: context?.supplementalGroups?.length,
    ...confinement(context),
  });
  for (const volume of spec.volumes ?? [])
    for (const fault of volumeFaults(volume)) yield `volume ${volume.name}: ${fault}`;
  for (const container of containers) {
    for (const fault of containerFaults(pod, container)) yield `container ${container.name}: ${fault}`;
    for (const fault of userFaults(pod, container, policy)) yield `container ${container.name}: ${fault}`;
  }
  const others = new Set(containers.map((each) => userOf(pod, each, policy.self).uid).filter((uid) => uid !== 0));
  if (others.size > 1) yield "its containers share their files, so they cannot run as different users other than root";

  // A mount within another is a link in the outer volume, which all containers share.
  const links = new Map<string, string>();
  for (const { link, target, mountPath } of containers.flatMap((each) => mountsOf(pod, each))) {
    const [at, to] = [link.join("/"), target.join("/")];
    if ((links.get(at) ?? to) !== to) yield `different volumes are mounted at one place, ${mountPath}`;
    links.set(at, to);
  }
}

function* unsupported(fields: Record<string, unknown>): Generator<string> {
  for (const [name, isSet] of Object.entries(fields)) if (isSet) yield `${name} cannot be honoured by a plain process`;
}

type Confinement = Pick<
  NonNullable<Container["securityContext"]>,
  "seLinuxOptions" | "seccompProfile" | "appArmorProfile"
>;

function confinement(context: Confinement | undefined): Record<string, unknown> {
  return {
    seLinuxOptions: Object.keys(context?.seLinuxOptions ?? {}).length,
    "a Localhost seccompProfile": context?.seccompProfile?.type === "Localhost",
    "a Localhost appArmorProfile": context?.appArmorProfile?.type === "Localhost",
  };
}

function* volumeFaults(volume: Volume): Generator<string> {
  const kind = Object.keys(volume).find((key) => key !== "name" && !volumeKinds.includes(key));
  if (kind) yield `${kind} volumes are not supported; only ${volumeKinds.join(", ")} are`;
  if (volume.emptyDir?.medium?.startsWith("HugePages")) yield "huge pages are not supported";
  for (const source of sourcesOf(volume)) {
    const odd = Object.keys(source).find((key) => !sourceKinds.includes(key));
    if (odd) yield `${odd} sources are not supported`;
    const { configMap, secret, downwardAPI, serviceAccountToken, clusterTrustBundle } = source;
    const files = [configMap?.items, secret?.items, downwardAPI?.items, serviceAccountToken, clusterTrustBundle].flat();
    for (const file of files) if (file) yield* pathFaults("the path", file.path, "relative");
  }
}

function* pathFaults(field: string, path: string | undefined, form?: "relative"): Generator<string> {
  if (path && (escapesFolder(path) || (form && path.startsWith("/"))))
    yield `${field} ${JSON.stringify(path)} would leave the pod's folder`;
}

function* containerFaults(pod: Pod, container: Container): Generator<string> {
  const { securityContext: context, lifecycle } = container;
  if (!container.command?.length) yield "it has no command, and no image is pulled that could supply one";
  yield* unsupported({
    tty: container.tty,
    stdin: container.stdin,
    volumeDevices: container.volumeDevices?.length,
    privileged: context?.privileged,
    "capabilities.add": context?.capabilities?.add?.length,
    readOnlyRootFilesystem: context?.readOnlyRootFilesystem,
    "a hostPort other than the containerPort": container.ports?.some(
      ({ hostPort, containerPort }) => hostPort && hostPort !== containerPort,
    ),
    fileKeyRef: container.env?.some(({ valueFrom }) => valueFrom?.fileKeyRef),
    "a restart rule other than Restart": container.restartPolicyRules?.some(({ action }) => action !== "Restart"),
    [`the stopSignal ${lifecycle?.stopSignal}`]: !Object.hasOwn(constants.signals, lifecycle?.stopSignal ?? "SIGTERM"),
    ...confinement(context),
  });
  const probes = [container.startupProbe, container.readinessProbe, container.livenessProbe];
  if (probes.some((probe) => probe?.grpc)) yield "gRPC probes are not supported; use exec, httpGet or tcpSocket";
  for (const handler of [...probes, lifecycle?.postStart, lifecycle?.preStop]) {
    const host = handler?.httpGet?.host || handler?.tcpSocket?.host;
    if (host && !loopbackHosts.includes(host)) yield `probes and hooks go to loopback only, and not to ${host}`;
  }
  yield* pathFaults("workingDir", container.workingDir);
  yield* pathFaults("terminationMessagePath", container.terminationMessagePath);
  for (const { name, mountPath, subPath, subPathExpr, mountPropagation } of container.volumeMounts ?? []) {
    if (!pod.spec.volumes?.some((volume) => volume.name === name)) yield `there is no volume ${JSON.stringify(name)}`;
    yield* pathFaults("mountPath", mountPath);
    yield* pathFaults("subPath", subPath || subPathExpr, "relative");
    yield* unsupported({
      "a mount at /": namesOf(mountPath).length === 0,
      mountPropagation: mountPropagation === "Bidirectional",
    });
  }
}

function* userFaults(pod: Pod, container: Container, { self, allowRoot }: Policy): Generator<string> {
  const { uid, gid } = userOf(pod, container, self);
  if (![uid, gid].every((id) => Number.isInteger(id) && id >= 0 && id < 2 ** 31))
    yield "its user or group is not valid";
  if (self.uid !== 0 && (uid !== self.uid || gid !== self.gid))
    yield `it asks to run as ${uid}:${gid}, and a provider that is not root can run it only as ${self.uid}:${self.gid}`;
  if (uid === 0 && (container.securityContext?.runAsNonRoot ?? pod.spec.securityContext?.runAsNonRoot))
    yield "it has runAsNonRoot and would run as root; set runAsUser";
  if (self.uid === 0 && (uid === 0 || gid === 0) && !allowRoot)
    yield `it would run as root (${uid}:${gid}); set runAsUser, or start the provider as another user or with --allow-root`;
}
