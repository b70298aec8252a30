import { randomBytes } from "node:crypto";
import { annotations, labels, records } from "../../../src/api/names.ts";
import {
  packTable,
  parseKeys,
  relayFiles,
  relayFolder,
  relayPorts,
  unpackTable,
  type LinkKey,
} from "../../../src/api/relay.ts";
import type { TunnelOptions } from "../../../src/api/tunnel.ts";
import { madeByUs } from "../../../src/kube/ensure.ts";
import { digest, fitName, keyOf } from "../../../src/kube/objects.ts";
import type { ConfigMap, Deployment, Metadata, Pod, PodSpec, Secret, Service } from "../../../src/kube/types.ts";
import type { StringMap } from "../../../src/kube/types.ts";
import { nodeLabelValue } from "../../../src/translate/metadata.ts";
import { timestamp } from "../../../src/util/time.ts";
import { relayNameOf } from "./naming.ts";
import type { Alias } from "./plan/outbound.ts";

// The objects that make up a relay on the provider, and a gateway or a stand-in on the consumer.

export const rotateKeysAfterMs = 24 * 3_600_000;

export function relayMetadata(homeId: string, namespace: string): Metadata {
  return { namespace, name: relayNameOf(homeId), labels: { [labels.relay]: homeId, ...madeByUs } };
}

/** The gateway's namespace may be a mapped one, and its key must not be copied from there. */
export function gatewayMetadata(nodeName: string, namespace: string): Metadata {
  return {
    namespace,
    name: `twinlet-gateway-${digest(nodeName).slice(0, 8)}`,
    labels: { [labels.gateway]: nodeLabelValue(nodeName), ...madeByUs },
    annotations: { [annotations.skipReflection]: "true" },
  };
}

export function programConfigMap(metadata: Metadata, program: string): ConfigMap {
  return { metadata, data: { [relayFiles.program]: program } };
}

export function tableNameOf({ name }: Metadata): string {
  return `${name}-table`;
}

export function tableConfigMap(metadata: Metadata, json: string): ConfigMap {
  const binaryData = { [relayFiles.table]: packTable(json).toString("base64") };
  return { metadata: { ...metadata, name: tableNameOf(metadata) }, binaryData };
}

/** The port of each route in a stored table. None, if someone has damaged it. */
export function portsIn({ binaryData }: ConfigMap): [key: string, port: number][] {
  try {
    return unpackTable(Buffer.from(binaryData?.[relayFiles.table] ?? "", "base64")).routes.map(({ key, port }) => [
      key,
      port,
    ]);
  } catch {
    return [];
  }
}

export function keysIn(secret: Secret | undefined): LinkKey[] {
  return parseKeys(Buffer.from(secret?.data?.[relayFiles.keys] ?? "", "base64").toString());
}

/** Adds a new key once the newest is a day old. The one before it stays, since a kubelet is slow to mount a change. */
export function withFreshKeys({ metadata }: Secret, stored: Secret | undefined, now: number): Secret {
  const keys = keysIn(stored);
  const isFresh = Math.abs(now - Date.parse(keys[0]?.createdAt ?? "")) < rotateKeysAfterMs;
  const random = (bytes: number): string => randomBytes(bytes).toString("hex");
  const fresh = isFresh
    ? keys
    : [{ id: random(8), secret: random(32), createdAt: timestamp(now) }, ...keys.slice(0, 1)];
  return { metadata, data: { [relayFiles.keys]: Buffer.from(JSON.stringify(fresh)).toString("base64") } };
}

export function relayService(metadata: Metadata, selector: StringMap): Service {
  const ports = [
    { name: "dns", protocol: "UDP", port: 53, targetPort: relayPorts.dns },
    { name: "dns-tcp", protocol: "TCP", port: 53, targetPort: relayPorts.dns },
    { name: "https", protocol: "TCP", port: 443, targetPort: relayPorts.apiServer },
  ];
  return { metadata, spec: { selector, ports } };
}

export function directNameOf({ name }: Metadata): string {
  return `${name}-direct`;
}

/** It exposes the link's port alone, which answers nobody who lacks the key. */
export function directService(metadata: Metadata, selector: StringMap, type: string): Service {
  const ports = [{ name: "link", protocol: "TCP", port: relayPorts.link, targetPort: relayPorts.link }];
  return { metadata: { ...metadata, name: directNameOf(metadata) }, spec: { type, selector, ports } };
}

export function aliasService(metadata: Metadata, selector: StringMap, { name, source, ports }: Alias): Service {
  const named = ports.map(({ protocol, port, targetPort }) => ({
    name: `${protocol.toLowerCase()}-${port}`,
    protocol,
    port,
    targetPort,
  }));
  // A Service needs a port to get an address. Nothing listens on this one.
  const discard = [{ name: "none", protocol: "TCP", port: 9, targetPort: 9 }];
  return {
    metadata: { ...metadata, name, annotations: { [records.standsFor]: keyOf(source.metadata) } },
    spec: { selector, ports: named.length > 0 ? named : discard },
  };
}

export interface RelayImage extends Pick<TunnelOptions, "image" | "resources"> {
  readonly program: string;
  readonly programHash: string;
}

export function relayImage(
  { image, resources }: Omit<RelayImage, "program" | "programHash">,
  program: string,
): RelayImage {
  return { image, resources, program, programHash: digest(program) };
}

const usualResources = { requests: { cpu: "50m", memory: "64Mi" }, limits: { cpu: "1", memory: "384Mi" } };
const standInRequests = { cpu: "5m", memory: "48Mi" };

/** It passes the `restricted` Pod Security level, and has no credential for its cluster. */
function relaySpec(files: Metadata, { image, resources }: RelayImage, withDns: boolean): PodSpec {
  const field = (name: string, fieldPath: string) => ({ name, valueFrom: { fieldRef: { fieldPath } } });
  const table = withDns ? [{ configMap: { name: tableNameOf(files), optional: true } }] : [];
  const sources = [{ configMap: { name: files.name } }, { secret: { name: files.name } }, ...table];
  return {
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    terminationGracePeriodSeconds: 10,
    securityContext: {
      runAsNonRoot: true,
      runAsUser: 65532,
      runAsGroup: 65532,
      seccompProfile: { type: "RuntimeDefault" },
    },
    containers: [
      {
        name: "relay",
        image,
        imagePullPolicy: "IfNotPresent",
        command: ["node", `${relayFolder}/${relayFiles.program}`, ...(withDns ? ["--dns"] : [])],
        env: [field("POD_NAME", "metadata.name"), field("POD_IP", "status.podIP")],
        resources: resources ? { requests: resources, limits: resources } : usualResources,
        startupProbe: { tcpSocket: { port: relayPorts.link }, periodSeconds: 1, failureThreshold: 120 },
        securityContext: {
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ["ALL"] },
        },
        terminationMessagePolicy: "FallbackToLogsOnError",
        volumeMounts: [{ name: "twinlet", mountPath: relayFolder, readOnly: true }],
      },
    ],
    volumes: [{ name: "twinlet", projected: { sources } }],
  };
}

/** A new program replaces the pod, since a running one never reads it again. */
function runningProgram(metadata: Metadata, { programHash }: RelayImage, more: StringMap = {}): Metadata {
  const own = { ...metadata.annotations, [records.program]: programHash };
  return { ...metadata, labels: { ...metadata.labels, ...more }, annotations: own };
}

/** `placement` is what every twin gets. The origin label is one that a ShadowPod must have. */
export function relayPod(files: Metadata, homeId: string, image: RelayImage, placement: Partial<PodSpec>): Pod {
  const metadata = runningProgram(files, image, { [labels.origin]: homeId });
  return { metadata, spec: { ...relaySpec(files, image, true), ...placement } };
}

const onRealNode: PodSpec["affinity"] = {
  nodeAffinity: {
    requiredDuringSchedulingIgnoredDuringExecution: {
      nodeSelectorTerms: [{ matchExpressions: [{ key: labels.nodeType, operator: "DoesNotExist" }] }],
    },
  },
};

export function gatewayPod(files: Metadata, image: RelayImage): Pod {
  const metadata = runningProgram(files, image, { [labels.gatewayRole]: "shared" });
  return { metadata, spec: { ...relaySpec(files, image, false), affinity: onRealNode } };
}

export function standInNameOf({ metadata: { name, uid = "" } }: Pod): string {
  return `${fitName(name.replaceAll(".", "-"), 45)}-stand-in-${uid.slice(0, 8)}`;
}

export function standInPod(files: Metadata, image: RelayImage, pod: Pod): Pod {
  const own = { ...files, name: standInNameOf(pod), annotations: { [records.standsFor]: keyOf(pod.metadata) } };
  const { containers, securityContext, ...spec } = relaySpec(files, image, false);
  const small = { ...usualResources, requests: standInRequests };
  return {
    metadata: {
      ...runningProgram(own, image, { [labels.gatewayRole]: "stand-in" }),
      // The agent makes it again, so it need not keep a node from being scaled down.
      annotations: { ...own.annotations, "cluster-autoscaler.kubernetes.io/safe-to-evict": "true" },
    },
    spec: {
      ...spec,
      affinity: onRealNode,
      // It listens on the pod's own ports, which may be below 1024.
      securityContext: { ...securityContext, sysctls: [{ name: "net.ipv4.ip_unprivileged_port_start", value: "0" }] },
      containers: containers.map((container) => (image.resources ? container : { ...container, resources: small })),
    },
  };
}

export function deploymentOf(
  metadata: Metadata,
  { metadata: { labels: own, annotations: notes }, spec }: Pod,
): Deployment {
  return {
    metadata,
    spec: {
      replicas: 1,
      revisionHistoryLimit: 0,
      selector: { matchLabels: own },
      template: { metadata: { labels: own, annotations: notes }, spec },
    },
  };
}
