import { labels } from "../api/names.ts";
import { copyPermissions } from "../api/permissions.ts";
import { secrets } from "../kube/resources.ts";
import type { KubeObject, Secret } from "../kube/types.ts";
import { referencesOf } from "../mapping/references.ts";
import { accountTokenType, twinSecret } from "../translate/data.ts";
import { changesFrozenData } from "./config-map.ts";
import { defineKind, passes, type Policy, type ReflectedKind } from "./kind.ts";

export const secret = defineKind({
  name: "secret",
  resource: secrets,
  plural: "Secrets",
  policies: ["Referenced", "DenyList", "AllowList"],
  permissions: copyPermissions("Secrets", "secrets"),
  servesPlugins: true,
  sync: { key: "secrets", hasAll: true },
  preview: twinSecret,
  namedBy: (pod) => referencesOf(pod.spec).secrets,
});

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
