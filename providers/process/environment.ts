import { parseQuantity } from "../../src/kube/quantity.ts";
import type { Container, EnvVar, StringMap } from "../../src/kube/types.ts";
import type { Order } from "../grpc/sdk/plugin.ts";
import { containersOf } from "./spec.ts";

type ValueSource = NonNullable<EnvVar["valueFrom"]>;

/** What variables and the downward API are computed from. The capacity stands in for a limit that is not set. */
export interface PodInputs {
  readonly order: Order;
  readonly capacity: Readonly<StringMap>;
}

/** `$(NAME)` is replaced if it is known, and `$$` stands for one dollar sign. */
export function expand(text: string, variables: ReadonlyMap<string, string>): string {
  return text.replace(/\$\$|\$\(([^)]*)\)/g, (whole, name?: string) =>
    name === undefined ? "$" : (variables.get(name) ?? whole),
  );
}

/** The keys of a ConfigMap or Secret. Throws if it is missing and not optional. */
export function dataOf(
  order: Order,
  kind: "configmap" | "secret",
  { name, optional }: { name?: string | undefined; optional?: boolean | undefined },
  use: "files" | "variables",
): Map<string, Buffer> | undefined {
  const named = ({ metadata }: { metadata: { name: string } }): boolean => metadata.name === name;
  const decoded = (data: StringMap | undefined, encoding: BufferEncoding): [string, Buffer][] =>
    Object.entries(data ?? {}).map(([key, value]) => [key, Buffer.from(value, encoding)]);
  const secret = kind === "secret" && order.secrets.find(named);
  if (secret) return new Map(decoded(secret.data, "base64"));
  const map = kind === "configmap" && order.configMaps.find(named);
  if (map) return new Map([...decoded(map.data, "utf8"), ...decoded(use === "files" ? map.binaryData : {}, "base64")]);
  if (!optional) throw new Error(`${kind} "${name}" not found`);
  return undefined;
}

export function downwardValue(
  { order: { pod, ref, nodeAddress }, capacity }: PodInputs,
  { fieldRef, resourceFieldRef }: Pick<ValueSource, "fieldRef" | "resourceFieldRef">,
  own?: Container,
): string {
  if (resourceFieldRef) {
    const { containerName, resource, divisor } = resourceFieldRef;
    const container = containerName ? containersOf(pod).find(({ spec }) => spec.name === containerName)?.spec : own;
    const [, side, name = ""] = /^(limits|requests)\.(.+)$/.exec(resource) ?? [];
    if (!container || !side) throw new Error(`cannot tell ${resource} of the container ${containerName}`);
    const { limits, requests } = container.resources ?? {};
    const set = side === "limits" ? (limits?.[name] ?? pod.spec.resources?.limits?.[name]) : requests?.[name];
    const amount = parseQuantity(set ?? 0) || (side === "limits" ? parseQuantity(capacity[name] ?? 0) : 0n);
    const unit = parseQuantity(divisor ?? 1) || 1000n;
    return String((amount + unit - 1n) / unit);
  }
  const path = fieldRef?.fieldPath ?? "";
  const [, map, key] = /^metadata\.(labels|annotations)(?:\['(.+)'\])?$/.exec(path) ?? [];
  if (map) {
    const entries = new Map(Object.entries(pod.metadata[map as "labels" | "annotations"] ?? {}));
    if (key) return entries.get(key) ?? "";
    return Array.from(entries.keys())
      .sort()
      .map((name) => `${name}=${JSON.stringify(entries.get(name))}`)
      .join("\n");
  }
  const value = new Map([
    ["metadata.name", ref.name],
    ["metadata.namespace", ref.namespace],
    ["metadata.uid", ref.uid],
    ["spec.nodeName", pod.spec.nodeName ?? ""],
    ["spec.serviceAccountName", pod.spec.serviceAccountName ?? ""],
    ["status.hostIP", nodeAddress],
    ["status.hostIPs", nodeAddress],
    // Where probes and port-forward look for the pod.
    ["status.podIP", "127.0.0.1"],
    ["status.podIPs", "127.0.0.1"],
  ]).get(path);
  if (value === undefined) throw new Error(`unsupported fieldPath: ${path}`);
  return value;
}

/** The container's own variables, over those that are given. */
export function environmentOf(inputs: PodInputs, container: Container, given: StringMap): Map<string, string> {
  const { order } = inputs;
  const variables = new Map(Object.entries(given));
  if (order.apiServer) {
    variables.set("KUBERNETES_SERVICE_HOST", order.apiServer.host);
    for (const name of ["PORT", "PORT_HTTPS"]) variables.set(`KUBERNETES_SERVICE_${name}`, `${order.apiServer.port}`);
  }
  for (const { prefix = "", configMapRef, secretRef } of container.envFrom ?? []) {
    const data = dataOf(order, secretRef ? "secret" : "configmap", secretRef ?? configMapRef ?? {}, "variables");
    for (const [key, value] of data ?? []) variables.set(prefix + key, value.toString());
  }
  for (const { name, value = "", valueFrom } of container.env ?? []) {
    const found = valueFrom ? referredValue(inputs, valueFrom, container) : expand(value, variables);
    if (found !== undefined) variables.set(name, found);
  }
  for (const [name, value] of variables) {
    if (!/^[^=\0]+$/.test(name) || value.includes("\0"))
      throw new Error(`the variable ${JSON.stringify(name)} has an invalid name, or a NUL byte in its value`);
  }
  return variables;
}

function referredValue(inputs: PodInputs, source: ValueSource, container: Container): string | undefined {
  const selector = source.secretKeyRef ?? source.configMapKeyRef;
  if (!selector) return downwardValue(inputs, source, container);
  const [kind, shown] = source.secretKeyRef ? (["secret", "Secret"] as const) : (["configmap", "ConfigMap"] as const);
  const value = dataOf(inputs.order, kind, selector, "variables")?.get(selector.key);
  if (!value && !selector.optional)
    throw new Error(`couldn't find key ${selector.key} in ${shown} ${inputs.order.ref.namespace}/${selector.name}`);
  return value?.toString();
}
