import { annotations as switches, labels } from "../api/names.ts";
import { fitName, isRecord, omit, type NamespacedRef } from "../kube/objects.ts";
import type { Event, KubeObject } from "../kube/types.ts";
import { stamp } from "../mapping/ownership.ts";
import { withSourceNames } from "../mapping/qualified-names.ts";
import type { TranslationContext } from "./context.ts";
import { copiedAnnotations } from "./metadata.ts";
import { originOf } from "./source-names.ts";
import { tokenSecretName } from "./tokens.ts";

/**
 * Whether the Event says that the twin's token Secret is missing. That Secret is created just after the twin,
 * and if creating it fails, the agent reports that itself.
 */
export function isEarlyTokenMountFailure(
  { reason, message }: Event,
  subject: KubeObject,
  context: TranslationContext,
): boolean {
  return reason === "FailedMount" && !!message?.includes(`secret "${tokenSecretName(subject, context)}" not found`);
}

const longestMessage = 1024;
/** Every name that Kubernetes allows fits. */
const longestOther = 256;
const longestAnnotations = 1024;

/** The provider's Event cut to a few kilobytes. An API server limits neither its texts nor, below 256 KiB, its annotations. */
export function shortened({ metadata, message, ...rest }: Event): Event {
  const { namespace, name, uid, resourceVersion, annotations: all } = metadata;
  const annotations =
    all && JSON.stringify(all).length > longestAnnotations
      ? withShortTexts(omit(all, (key) => key !== switches.skipReflection && key !== switches.allowReflection))
      : all;
  return {
    ...withShortTexts(rest),
    metadata: { namespace, name, uid, resourceVersion, annotations },
    message: message && cut(message, longestMessage),
  };
}

function withShortTexts<T>(value: T): T {
  if (typeof value === "string") return cut(value, longestOther) as T;
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, withShortTexts(part)])) as T;
}

/** Truncates through a Buffer, because a slice of a string keeps the whole string in memory. */
function cut(text: string, bytes: number): string {
  if (Buffer.byteLength(text) <= bytes) return text;
  return Buffer.from(text)
    .toString("utf8", 0, bytes)
    .replace(/\uFFFD$/, "");
}

/** What the agent needs to know of an Event that it has written at home. */
export function writtenPart({ metadata, involvedObject: { uid }, type }: Event): Event {
  return { metadata, involvedObject: { uid }, type };
}

const originals: Record<string, object> = { ShadowPod: { apiVersion: "v1", kind: "Pod" } };

/** Where the copy of an Event about this subject's twin belongs. An Event's name begins with that of what it is about. */
export function homeEventRef({ metadata }: Event, subject: KubeObject, context: TranslationContext): NamespacedRef {
  const name = fitName(withSourceNames(metadata.name, originOf(subject, context)), 253);
  return { namespace: subject.metadata.namespace ?? "", name };
}

/** An Event about a twin, as an Event about the twin's source. */
export function homeEvent(event: Event, subject: KubeObject, context: TranslationContext): Event {
  const { metadata, involvedObject, related, source, reportingComponent, reportingInstance, ...portable } = event;
  const { resourceVersion, ...involved } = involvedObject;
  const { namespace, name, uid } = subject.metadata;
  // The provider's kubelet is reported as this node's. Other components are marked, to tell them from the consumer's.
  const reporter = source?.component || reportingComponent || "provider";
  const component = reporter === "kubelet" ? reporter : `${reporter} (remote)`;
  const ownerLabels = { [labels.origin]: context.providerId, [labels.destination]: context.homeId };
  return {
    ...portable,
    message: event.message && withSourceNames(event.message, originOf(subject, context)),
    metadata: {
      ...homeEventRef(event, subject, context),
      ...stamp({ annotations: copiedAnnotations(metadata, context) }, metadata, ownerLabels),
    },
    involvedObject: { ...involved, ...originals[involved.kind ?? ""], namespace, name, uid },
    source: { component, host: context.nodeName },
    reportingComponent,
    reportingInstance: context.nodeName.slice(0, 128),
  };
}
