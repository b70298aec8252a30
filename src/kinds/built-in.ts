import { annotations, labels } from "../api/names.ts";
import { digest } from "../kube/objects.ts";
import type { EventNote } from "../kube/recorder.ts";
import type { ConfigMap, Event, Ingress, KubeObject, Secret, Service } from "../kube/types.ts";
import { claimNotices } from "../translate/cloud-annotations.ts";
import type { ProviderClasses } from "../translate/context.ts";
import { accountTokenType, rootCaName, twinConfigMap, twinConfigMapName, twinSecret } from "../translate/data.ts";
import { homeEvent, isEarlyTokenMountFailure } from "../translate/event.ts";
import { keptPrivateNotice, staysPrivate } from "../translate/exposure.ts";
import { ingressExposure, twinIngress } from "../translate/ingress.ts";
import { isSwitchedOn } from "../translate/metadata.ts";
import { asClusterIp, changesClass, serviceNotices, twinService } from "../translate/service.ts";
import type { ReflectedKind } from "./kind.ts";

export type Policy = "DenyList" | "AllowList" | "Referenced";

/** `needed` lets an object pass under any policy, unless it is annotated to be skipped. */
export function passes(object: KubeObject, policy: Policy, needed = false): boolean {
  if (isSwitchedOn(object, annotations.skipReflection)) return false;
  return policy === "DenyList" || needed || isSwitchedOn(object, annotations.allowReflection);
}

export function configMapKind(policy: Policy): ReflectedKind<ConfigMap> {
  return {
    wanted: (source) => passes(source, policy, source.metadata.name === rootCaName),
    twin: twinConfigMap,
    twinName: twinConfigMapName,
    sourceName: (name, context) => (name === twinConfigMapName(rootCaName, context) ? rootCaName : name),
    mustReplace: changesFrozenData,
  };
}

export function changesFrozenData(twin: ConfigMap & Secret, desired: ConfigMap & Secret): boolean {
  const frozen = ({ immutable, data, binaryData }: ConfigMap): string => digest([immutable, data, binaryData]);
  return twin.type !== desired.type || (!!twin.immutable && frozen(twin) !== frozen(desired));
}

export function secretKind(policy: Policy, isReferenced: (secret: KubeObject) => boolean): ReflectedKind<Secret> {
  return {
    wanted: (source) => {
      // An account's token never expires, so it leaves only when it is asked for, whatever the policy.
      const isToken =
        source.type === accountTokenType || !!source.metadata.annotations?.["kubernetes.io/service-account.name"];
      const strictest = isToken && policy === "DenyList" ? "Referenced" : policy;
      return passes(source, strictest, strictest === "Referenced" && isReferenced(source));
    },
    twin: twinSecret,
    readOnDemand: true,
    keptElsewhere: isTokenSecret,
    mustReplace: changesFrozenData,
  };
}

export function isTokenSecret({ metadata }: KubeObject): boolean {
  return metadata.labels?.[labels.serviceAccount] !== undefined;
}

export function serviceKind(policy: Policy): ReflectedKind<Service> {
  return {
    wanted: (source) =>
      passes(source, policy) && !(source.metadata.namespace === "default" && source.metadata.name === "kubernetes"),
    twin: twinService,
    notices: serviceNotices,
    mustReplace: (twin, desired) => changesHeadless(twin, desired) || changesClass(twin, desired),
    // By way of ClusterIP the class can change, and the copy keeps its UID and its cluster IP.
    interim: (twin, desired) => (changesClass(twin, desired) ? asClusterIp(desired) : undefined),
  };
}

function changesHeadless({ spec: from }: Service, { spec: to }: Service): boolean {
  return ![from.type, to.type].includes("ExternalName") && (from.clusterIP === "None") !== (to.clusterIP === "None");
}

export interface IngressKind extends ReflectedKind<Ingress> {
  /** Why an Ingress that the policy lets pass has no copy. */
  readonly whyWithheld: (source: Ingress) => EventNote | undefined;
}

export function ingressKind(policy: Policy, classes: ProviderClasses): IngressKind {
  const whyWithheld = (source: Ingress): EventNote | undefined => {
    const exposure = ingressExposure(source);
    if (!passes(source, policy) || !staysPrivate(exposure, classes)) return undefined;
    return keptPrivateNotice(exposure, "The Ingress and its TLS Secrets are not copied");
  };
  return {
    wanted: (source) => passes(source, policy) && !whyWithheld(source),
    twin: twinIngress,
    notices: claimNotices,
    whyWithheld,
  };
}

/** `subjectOf` finds the object at home whose twin an Event is about. `admit` may hold a copy back. */
export function eventKind(
  policy: Policy,
  subjectOf: (event: Event) => KubeObject | undefined,
  admit: (event: Event, copy: Event, current: Event | undefined) => boolean,
): ReflectedKind<Event> {
  return {
    wanted: (event) => passes(event, policy),
    twin: (event, context, current) => {
      const subject = subjectOf(event);
      if (!subject || isEarlyTokenMountFailure(event, subject)) return undefined;
      const copy = homeEvent(event, subject, context);
      return admit(event, copy, current) ? copy : undefined;
    },
    disposable: true,
  };
}
