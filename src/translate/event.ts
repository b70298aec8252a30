import { labels } from "../api/names.ts";
import type { Event, KubeObject } from "../kube/types.ts";
import { copiedAnnotations, sourceRecords } from "./metadata.ts";
import type { Peering } from "./peering.ts";
import { tokenSecretName } from "./tokens.ts";

/** A token Secret is made just after its twin, and a quick kubelet complains in between. A lasting failure has our own event. */
export function isOwnDoing({ reason, message }: Event, subject: KubeObject): boolean {
  return reason === "FailedMount" && !!message?.includes(`secret "${tokenSecretName(subject)}" not found`);
}

const originals: Record<string, object> = { ShadowPod: { apiVersion: "v1", kind: "Pod" } };

/** An Event about a twin, as an Event about the twin's source. */
export function homeEvent(event: Event, subject: KubeObject, peering: Peering): Event {
  const { metadata, involvedObject, related, source, reportingComponent, reportingInstance, ...portable } = event;
  const { resourceVersion, ...involved } = involvedObject;
  const { namespace, name, uid } = subject.metadata;
  // What the provider's kubelet did, this node did. Any other voice is marked, or it would pass for the one at home.
  const reporter = source?.component || reportingComponent || "provider";
  const component = reporter === "kubelet" ? reporter : `${reporter} (remote)`;
  return {
    ...portable,
    metadata: {
      namespace,
      name: metadata.name,
      labels: { [labels.origin]: peering.providerId, [labels.destination]: peering.homeId },
      annotations: { ...copiedAnnotations(metadata, peering), ...sourceRecords(metadata) },
    },
    involvedObject: { ...involved, ...originals[involved.kind ?? ""], namespace, name, uid },
    source: { component, host: peering.nodeName },
    reportingComponent,
    reportingInstance: peering.nodeName.slice(0, 128),
  };
}
