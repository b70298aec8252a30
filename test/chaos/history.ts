// The record of a run, which the checks read.

export const sides = ["consumer", "provider"] as const;
export type Side = (typeof sides)[number];

export interface Change {
  /** Its place in the record. A change on the provider comes after every change at home that was made before it. */
  revision: number;
  at: number;
  /** "consumer/pods/NAMESPACE/NAME". The namespace is empty for a kind that has none. */
  key: string;
  /** For a removal, its last state. */
  object;
  removed?: boolean;
  /** A restore from a backup made this change. */
  isRestored?: boolean;
}

/** A twin that the provider's kubelet started. */
export interface Run {
  key: string;
  twinUid: string;
  podUid: string;
  /** The latest that the kubelet knew of. */
  revision: number;
  at: number;
  /** Only if it ended by itself. */
  outcome?: string;
}

/** A request of the product's that asks for a change, from the audit logs. */
export interface Write {
  key: string;
  at: number;
  user: string;
  verb: string;
  code: number;
}

export const secondAgentAccount = { namespace: "default", name: "second-agent" };

/** An agent that was started for a node that is not its own. */
export interface SecondAgent {
  /** Whose the node is, as the refusal must say. */
  owner: "another agent" | "another provider";
  /** Null if it had to be killed. */
  code: number | null | undefined;
  output: string;
  at: number;
}

export interface History {
  changes: Change[];
  runs: Run[];
  /** The UIDs of twins that the provider itself removed. */
  takenAway: Set<string>;
  /** By key, when each of the provider's own objects was there. */
  foreign: Map<string, number>;
  grantedMilliCpu: number;
}

export class State extends Map<string, Change["object"]> {
  apply({ key, object, removed }: Change) {
    if (removed) this.delete(key);
    else this.set(key, object);
  }

  /** Keys and objects. */
  under(prefix: string) {
    return [...this].filter(([key]) => key.startsWith(prefix));
  }
}

export function partsOf(key: string) {
  const [cluster, plural, namespace, name] = key.split("/");
  return { cluster, plural, namespace, name };
}

export function sourceUid({ metadata }): string | undefined {
  return metadata.annotations?.["twinlet.dev/source-uid"];
}

/** The consumer's namespace that an object on the provider belongs to. */
export function sourceNamespace({ metadata }): string | undefined {
  return metadata.annotations?.["twinlet.dev/source-namespace"] ?? metadata.labels?.["twinlet.dev/namespace"];
}

export function sourceName({ metadata }): string | undefined {
  return metadata.annotations?.["twinlet.dev/source-name"];
}

export function isFinished(pod) {
  return ["Succeeded", "Failed"].includes(pod.status?.phase);
}

export function isGoing(object) {
  return !object || !!object.metadata.deletionTimestamp;
}
