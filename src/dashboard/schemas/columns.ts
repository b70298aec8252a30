import { ageColumn } from "../../api/custom-kind.ts";
import type { KubeObject, Pod } from "../../kube/types.ts";
import type { KindId } from "../protocol.ts";
import { jsonPath } from "./json-path.ts";
import type { Cell, Column } from "./types.ts";

export interface Printer extends Column {
  readonly cell: (object: KubeObject) => Cell;
}

export interface ColumnDefinition {
  readonly name: string;
  readonly type: string;
  readonly jsonPath: string;
  readonly priority?: number | undefined;
}

const longestCell = 1000;

/** A CRD's columns as an API server fills them: with the first match, if that is of the column's type. */
export function printersOf(columns: readonly ColumnDefinition[] = []): Printer[] {
  return (columns.length > 0 ? columns : [ageColumn]).map(({ name, type, jsonPath: path, priority = 0 }, index) => {
    const find = jsonPath(path);
    const isRepeated = columns.slice(0, index).some((earlier) => earlier.name === name);
    return {
      name: isRepeated ? `${name} (${index + 1})` : name,
      type,
      wide: priority > 0,
      cell: (object) => cellOf(type, find(object)[0]),
    };
  });
}

function cellOf(type: string, value: unknown): Cell {
  if (value === undefined || value === null) return null;
  if (type === "string") return clipped(typeof value === "string" ? value : JSON.stringify(value));
  if (type === "date") return typeof value === "string" && !Number.isNaN(Date.parse(value)) ? value : null;
  if (type === "boolean") return typeof value === "boolean" ? value : null;
  if (typeof value !== "number") return null;
  return type === "integer" ? Math.trunc(value) : value;
}

function clipped(text: string): string {
  return text.length > longestCell ? `${text.slice(0, longestCell)}…` : text;
}

/** Takes the first of the paths that matches, and joins its matches. */
function column(name: string, type: string, ...paths: string[]): Printer {
  const finders = paths.map(jsonPath);
  const cell = (object: KubeObject): Cell => {
    const found = finders.map((find) => find(object)).find(([first]) => first !== undefined && first !== null) ?? [];
    return cellOf(type, found.length > 1 ? [...new Set(found)].join(", ") : found[0]);
  };
  return { name, type, wide: false, cell };
}

const text = (name: string, ...paths: string[]): Printer => column(name, "string", ...paths);
const whole = (name: string, ...paths: string[]): Printer => column(name, "integer", ...paths);
const wide = (printer: Printer): Printer => ({ ...printer, wide: true });

function count(name: string, ...paths: string[]): Printer {
  const finders = paths.map(jsonPath);
  return { name, type: "integer", wide: false, cell: (object) => finders.flatMap((find) => find(object)).length };
}

const phase = text("Status", ".status.phase");
const podStatus = text(
  "Status",
  ".status.containerStatuses[*].state.waiting.reason",
  ".status.reason",
  ".status.phase",
);
const images = wide(text("Images", ".spec.template.spec.containers[*].image"));
const replicas = [whole("Desired", ".spec.replicas"), whole("Ready", ".status.readyReplicas"), images];
const binding = [text("Role", ".roleRef.name"), text("Subjects", ".subjects[*].name")];
const storageClass = text("Class", ".spec.storageClassName");

const builtIn = new Map<KindId, Printer[]>(
  Object.entries({
    configmaps: [count("Keys", ".data.*", ".binaryData.*")],
    events: [
      text("Type", ".type"),
      text("Reason", ".reason"),
      text("Object", ".involvedObject.name"),
      text("Message", ".message"),
      wide(whole("Count", ".series.count", ".count")),
      column("Last seen", "date", ".series.lastObservedTime", ".lastTimestamp", ".eventTime"),
    ],
    namespaces: [phase],
    nodes: [
      text("Ready", '.status.conditions[?(@.type=="Ready")].status'),
      text("Version", ".status.nodeInfo.kubeletVersion"),
      wide(text("Address", '.status.addresses[?(@.type=="InternalIP")].address')),
    ],
    persistentvolumeclaims: [phase, text("Capacity", ".status.capacity.storage"), storageClass],
    persistentvolumes: [phase, text("Capacity", ".spec.capacity.storage"), storageClass],
    pods: [
      {
        ...podStatus,
        cell: (pod: KubeObject) => (pod.metadata.deletionTimestamp ? "Terminating" : podStatus.cell(pod)),
      },
      { ...text("Ready"), cell: (pod: KubeObject) => readyContainers(pod as Pod) },
      text("Node", ".spec.nodeName"),
      wide(text("IP", ".status.podIP")),
    ],
    secrets: [text("Type", ".type"), count("Keys", ".data.*")],
    services: [text("Type", ".spec.type"), text("Cluster IP", ".spec.clusterIP"), text("Ports", ".spec.ports[*].port")],
    "clusterrolebindings.rbac.authorization.k8s.io": binding,
    "cronjobs.batch": [text("Schedule", ".spec.schedule"), column("Last run", "date", ".status.lastScheduleTime")],
    "customresourcedefinitions.apiextensions.k8s.io": [text("Kind", ".spec.names.kind"), text("Scope", ".spec.scope")],
    "daemonsets.apps": [
      whole("Desired", ".status.desiredNumberScheduled"),
      whole("Ready", ".status.numberReady"),
      images,
    ],
    "deployments.apps": replicas,
    "ingresses.networking.k8s.io": [text("Class", ".spec.ingressClassName"), text("Hosts", ".spec.rules[*].host")],
    "jobs.batch": [whole("Succeeded", ".status.succeeded"), whole("Failed", ".status.failed"), images],
    "leases.coordination.k8s.io": [text("Holder", ".spec.holderIdentity")],
    "replicasets.apps": replicas,
    "rolebindings.rbac.authorization.k8s.io": binding,
    "statefulsets.apps": replicas,
    "storageclasses.storage.k8s.io": [text("Provisioner", ".provisioner")],
  }),
);

function readyContainers({ spec, status }: Pod): string {
  return `${status?.containerStatuses?.filter(({ ready }) => ready).length ?? 0}/${spec.containers.length}`;
}

export function builtInPrinters(kind: KindId): Printer[] {
  return [...(builtIn.get(kind) ?? []), ...printersOf()];
}
