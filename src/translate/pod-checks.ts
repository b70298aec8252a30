import { annotations } from "../api/names.ts";
import { controllerOf } from "../kube/pods.ts";
import { warning, type EventNote } from "../kube/recorder.ts";
import type { Pod, VolumeProjection } from "../kube/types.ts";
import { allContainers } from "../mapping/references.ts";
import { mapClass, type TranslationContext } from "./context.ts";
import { isSwitchedOn, scopeNotices } from "./metadata.ts";
import { apiAccess, tokenSources } from "./tokens.ts";

const choices: Record<string, string[]> = {
  [annotations.apiServerSupport]: ["remote", "disabled"],
  [annotations.antiAffinityPreset]: ["propagate", "soft", "hard"],
  [annotations.downwardApi]: ["home", "provider"],
};

export function isOfDaemonSet(pod: Pod): boolean {
  return controllerOf(pod)?.kind === "DaemonSet";
}

/** Whether this is a DaemonSet's pod that has not opted in. It gets no twin, and becomes a placeholder. */
export function staysHome(pod: Pod): boolean {
  return isOfDaemonSet(pod) && !isSwitchedOn(pod, annotations.offloadDaemonSet);
}

/** Why this pod cannot be offloaded, if it cannot. */
export function podRefusal(pod: Pod): string | undefined {
  if (projections(pod).some((source) => source.podCertificate)) {
    return "a podCertificate volume cannot be offloaded, because the provider would certify another identity";
  }
  return undefined;
}

/** What will differ on the twin from what the pod asks for. */
export function podNotices(pod: Pod, context: TranslationContext): EventNote[] {
  const notices = scopeNotices(pod, context);
  const { priorityClassName } = pod.spec;
  if (priorityClassName && mapClass(context.priorityClasses, priorityClassName) === undefined) {
    const message = `Priority class ${priorityClassName} applies in this cluster only; --priority-class-map names its match on the provider`;
    notices.push({ type: "Normal", reason: "FieldNotReflected", message });
  }
  const tokens = tokenSources(pod);
  const optedOut = pod.metadata.annotations?.[annotations.apiServerSupport] === "disabled";
  if (tokens.some(({ audience }) => audience) && apiAccess(pod, context) === "none" && !optedOut) {
    const message = "The pod's projected tokens are left out, because this node runs without API server support";
    notices.push(warning("FieldNotReflected", message));
  }
  const asksForHomeToken = tokens.some(({ audience }) => !audience);
  if (asksForHomeToken && apiAccess(pod, context) === "home" && !context.network.homeApi) {
    const message =
      "This cluster publishes no API server address that the provider could use, so the pod gets no API token; set --home-api-server-host and --home-api-server-port";
    notices.push(warning("NoHomeAddress", message));
  }
  if (pod.spec.hostNetwork && context.network.isTunnel) {
    const message =
      "A pod in its node's network cannot call this cluster, since the relay knows a caller by its address";
    notices.push(warning("FieldNotReflected", message));
  }
  for (const key of context.patch.annotationsNotReflected ?? []) {
    if (!downwardPaths(pod).includes(`metadata.annotations['${key}']`)) continue;
    notices.push(warning("FieldNotReflected", `Annotation ${key} is kept off the twin, so the pod reads it as empty`));
  }
  for (const [key, allowed] of Object.entries(choices)) {
    const value = pod.metadata.annotations?.[key];
    if (value === undefined || allowed.includes(value)) continue;
    notices.push(warning("InvalidAnnotation", `${key}=${value} is ignored; the choices are ${allowed.join(", ")}`));
  }
  return notices;
}

function downwardPaths(pod: Pod): (string | undefined)[] {
  const variables = allContainers(pod.spec).flatMap(({ env }) => env ?? []);
  const files = [...(pod.spec.volumes ?? []), ...projections(pod)].flatMap(
    ({ downwardAPI }) => downwardAPI?.items ?? [],
  );
  return [...variables.map(({ valueFrom }) => valueFrom), ...files].map((source) => source?.fieldRef?.fieldPath);
}

function projections({ spec }: Pod): VolumeProjection[] {
  return (spec.volumes ?? []).flatMap(({ projected }) => projected?.sources ?? []);
}
