import type { Replicator } from "../api/replicator.ts";
import { replicators } from "../api/resources.ts";
import { checkExpression, Denial, deny, type Hook } from "../kube/admission.ts";
import type { Client } from "../kube/client.ts";
import { hasCode } from "../kube/errors.ts";
import { omit } from "../kube/objects.ts";
import { configMaps, deployments, ingresses, services } from "../kube/resources.ts";
import type { Resource } from "../kube/types.ts";
import { isLabelValue, isQualifiedName } from "../kube/validation.ts";
import { replicasOf, type Replica } from "./render.ts";

/** The fields of a Replicator that one of its objects is made from. */
interface Origin {
  readonly resource: Resource;
  readonly name: string;
  readonly content: string;
  readonly annotations?: string;
}

const origins: readonly Origin[] = [
  { resource: configMaps, name: "configMapName", content: "configMapData" },
  { resource: deployments, name: "deploymentName", content: "deploymentSpec" },
  { resource: services, name: "serviceName", content: "serviceSpec" },
  { resource: ingresses, name: "ingressName", content: "ingressSpec", annotations: "ingressAnnotations" },
];

/** An API server calls these invalid, though another cluster, or this one later, would take them. */
const clusterSpecific =
  /failed to allocate|already allocated|not in the valid range|not configured (on this cluster|for dual-stack)|disallowed by cluster policy/;

/** Refuses a spec that no cluster would take. Dry runs use `namespace`, as the Replicator's may not exist yet. */
export function replicatorHook(client: Client, namespace: string): Hook<Replicator> {
  async function dryRun(origin: Origin, replica: Replica): Promise<string[]> {
    const object = { ...replica, metadata: { ...replica.metadata, namespace } };
    return client.dryRun(origin.resource, object, { fieldValidation: "Strict" }).then(
      () => [],
      (error: unknown) => faultsIn(error, origin),
    );
  }
  return {
    name: "replicator",
    resources: [replicators],
    condition: "oldObject == null || (!has(oldObject.metadata.deletionTimestamp) && object.spec != oldObject.spec)",
    // It is no security check, and a fault that it misses shows in the status.
    failsOpen: true,
    async validate({ object }) {
      checkTargetSelector(object);
      checkOverrides(object);
      checkNodePorts(object);
      const replicas = replicasOf({ ...object, status: undefined }, { cluster: "", ownerLabels: {} });
      const dryRuns = origins.flatMap((origin) =>
        replicas
          .filter(({ kind }) => kind === origin.resource.kind)
          .flatMap((replica) => (origin.resource === services ? [replica, unallocated(replica)] : [replica]))
          .map((replica) => dryRun(origin, replica)),
      );
      const faults = new Set((await Promise.all(dryRuns)).flat());
      if (faults.size > 0) throw new Denial([...faults].join("; "));
    },
  };
}

/** Ports and addresses are allocated before a Service is validated, so one that is taken would hide every fault. */
function unallocated(service: Replica): Replica {
  const allocated = ["clusterIP", "clusterIPs", "ipFamilies", "ipFamilyPolicy", "healthCheckNodePort", "nodePort"];
  const without = (fields: object): object => omit({ ...fields }, (key) => allocated.includes(key));
  const { ports, clusterIP, clusterIPs } = service.spec as Record<string, unknown>;
  const isHeadless = [clusterIP, clusterIPs].flat().includes("None");
  const spec = {
    ...without(service.spec ?? {}),
    clusterIP: isHeadless ? "None" : undefined,
    ports: Array.isArray(ports) ? ports.map(without) : ports,
  };
  return { ...service, spec };
}

/** Only what the API server's own decoding and validation say. Webhooks and policies can answer with the same codes. */
function faultsIn(error: unknown, origin: Origin): string[] {
  const { kind } = origin.resource;
  if (hasCode(error, 422) && new RegExp(`^${kind}[.\\w]* "[^"]*" is invalid: `).test(error.message)) {
    return (error.status.details?.causes ?? [])
      .filter(({ message = "" }) => !clusterSpecific.test(message))
      .map(({ field = "", message }) => `${sourceOf(field, origin)}: ${message}`);
  }
  const undecodable = `${kind} in version "v1" cannot be handled as a ${kind}: `;
  if (!hasCode(error, 400) || !error.message.startsWith(undecodable)) return [];
  const reason = error.message.slice(undecodable.length);
  const unknown = [...reason.matchAll(/unknown field "((?:[^"\\]|\\.)*)"/g)];
  if (unknown.length > 0) return unknown.map(([, field = ""]) => `${sourceOf(field, origin)}: unknown field`);
  const [, given, field = "", type] = /unmarshal (.+) into Go struct field \w*\.(\S+) of type (\S+)/.exec(reason) ?? [];
  return [`${sourceOf(field, origin)}: ${given ? `must be of type ${type}, not ${given}` : reason}`];
}

function sourceOf(field: string, { name, content, annotations }: Origin): string {
  if (field === "metadata.name") return `spec.${name}`;
  if (annotations && /^(metadata\.)?annotations/.test(field)) return `spec.${annotations}`;
  return `spec.${content}${/^(?:spec|data)(.*)/s.exec(field)?.[1] ?? ""}`;
}

function checkTargetSelector({ spec }: Replicator): void {
  const { matchLabels = {}, matchExpressions = [] } = spec.targetSelector ?? {};
  for (const [key, value] of Object.entries(matchLabels)) {
    if (!isQualifiedName(key)) deny("spec.targetSelector.matchLabels", `"${key}" is not the key of a label`);
    if (!isLabelValue(value)) deny("spec.targetSelector.matchLabels", `"${value}" is not the value of a label`);
  }
  matchExpressions.forEach((rule, at) => checkExpression(rule, `spec.targetSelector.matchExpressions[${at}]`));
}

/** The CRD's schema checks an override's other fields, so none needs a dry run of its own. */
function checkOverrides({ spec }: Replicator): void {
  const { containers, initContainers = [] } = spec.deploymentSpec.template.spec;
  const known = [...containers, ...initContainers].map(({ name }) => name);
  for (const [at, { images = {} }] of (spec.overrides ?? []).entries()) {
    for (const [name, image] of Object.entries(images)) {
      const field = `spec.overrides[${at}].images[${name}]`;
      if (!known.includes(name)) deny(field, `there is no such container, only ${known.join(", ")}`);
      if (!image) deny(field, "it needs an image");
    }
  }
}

/** A dry run says only that a port is outside this cluster's range. */
function checkNodePorts({ spec }: Replicator): void {
  const ports = spec.serviceSpec?.ports;
  if (!Array.isArray(ports)) return;
  for (const [at, port] of (ports as ({ nodePort?: number } | null)[]).entries()) {
    const number = port?.nodePort ?? 0;
    if (number < 0 || number > 65535) deny(`spec.serviceSpec.ports[${at}].nodePort`, "must be between 1 and 65535");
  }
}
