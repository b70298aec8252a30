import { busyboxImage } from "../bed/layout.ts";

export const virtualNodeToleration = {
  key: "virtual-node.liqo.io/not-allowed",
  operator: "Exists",
  effect: "NoExecute",
};

/** A shell as process 1 ignores SIGTERM unless it traps it, and acts on the trap only while it waits. */
export const idle = 'trap "exit 0" TERM; sleep 2147483647 & wait';

/** Runs the script and exits with it. End the script with `; ${idle}` to stay up. */
export function aContainer(name: string, script = idle, fields = {}) {
  return { name, image: busyboxImage, imagePullPolicy: "Never", command: ["sh", "-c", script], ...fields };
}

export interface PodOptions {
  /** kube-scheduler places the pod there. */
  node?: string;
  script?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  /** Fields of the one container, "main". */
  container?: object;
  /** Fields of the pod's spec. Tolerations and node selectors add to those that reach the node. */
  spec?: { tolerations?: object[]; nodeSelector?: Record<string, string>; [field: string]: unknown };
}

export function aPod(name: string, options: PodOptions = {}) {
  const { metadata, spec } = aPodTemplate(options);
  return { apiVersion: "v1", kind: "Pod", metadata: { name, ...metadata }, spec };
}

export function aDeployment(name: string, replicas: number, options: PodOptions = {}) {
  const template = aPodTemplate({ ...options, labels: { ...options.labels, app: name } });
  const spec = { replicas, selector: { matchLabels: { app: name } }, template };
  return { apiVersion: "apps/v1", kind: "Deployment", metadata: { name }, spec };
}

export function aPodTemplate({ node, script, labels, annotations, container, spec = {} }: PodOptions = {}) {
  const placement = node && {
    nodeSelector: { "kubernetes.io/hostname": node, ...spec.nodeSelector },
    tolerations: [virtualNodeToleration, ...(spec.tolerations ?? [])],
  };
  return {
    metadata: { labels, annotations },
    spec: { containers: [aContainer("main", script, container)], ...spec, ...placement },
  };
}

export function conditionOf(object, type: string) {
  return object?.status?.conditions?.find((condition) => condition.type === type);
}

/** Of a pod or a Node. */
export function isReady(object): boolean {
  return conditionOf(object, "Ready")?.status === "True";
}

export function aStatefulSet(name: string, options: PodOptions = {}) {
  const template = aPodTemplate({ ...options, labels: { ...options.labels, app: name } });
  const spec = { selector: { matchLabels: { app: name } }, template };
  return { apiVersion: "apps/v1", kind: "StatefulSet", metadata: { name }, spec };
}
