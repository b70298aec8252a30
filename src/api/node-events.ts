import { warning, type Recorder } from "../kube/recorder.ts";
import { nodes } from "../kube/resources.ts";
import type { KubeObject } from "../kube/types.ts";

/** A Node as a kubelet names it in an Event, which is how `kubectl describe node` finds the Event. */
export function nodeSubject(name: string): KubeObject {
  return { metadata: { name, uid: name } };
}

export function warnOnNode(recorder: Recorder, nodeName: string, reason: string, message: string): void {
  recorder.record(nodes, nodeSubject(nodeName), warning(reason, message));
}
