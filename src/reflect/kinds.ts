import { annotations, labels } from "../api/names.ts";
import { digest } from "../kube/objects.ts";
import type { ConfigMap, Event, Ingress, KubeObject, Secret, Service } from "../kube/types.ts";
import { accountTokenType, rootCaName, twinConfigMap, twinConfigMapName, twinSecret } from "../translate/data.ts";
import { homeEvent, isOwnDoing } from "../translate/event.ts";
import { twinIngress } from "../translate/ingress.ts";
import { isSwitchedOn } from "../translate/metadata.ts";
import type { ProviderClasses } from "../translate/peering.ts";
import { serviceNotices, twinService } from "../translate/service.ts";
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
    sourceName: (name, peering) => (name === twinConfigMapName(rootCaName, peering) ? rootCaName : name),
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
    mustReplace: ({ spec: from }, { spec: to }) =>
      (![from.type, to.type].includes("ExternalName") && (from.clusterIP === "None") !== (to.clusterIP === "None")) ||
      (from.type === "LoadBalancer" && !!to.loadBalancerClass && from.loadBalancerClass !== to.loadBalancerClass),
  };
}

export function ingressKind(policy: Policy, _classes: ProviderClasses = {}): ReflectedKind<Ingress> {
  return { wanted: (source) => passes(source, policy), twin: twinIngress };
}

/** `subjectOf` finds the object at home whose twin an Event is about. */
export function eventKind(policy: Policy, subjectOf: (event: Event) => KubeObject | undefined): ReflectedKind<Event> {
  return {
    wanted: (event) => passes(event, policy),
    twin: (event, peering) => {
      const subject = subjectOf(event);
      return subject && !isOwnDoing(event, subject) ? homeEvent(event, subject, peering) : undefined;
    },
    disposable: true,
  };
}
