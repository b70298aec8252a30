import { copyPermissions } from "../api/permissions.ts";
import { digest } from "../kube/objects.ts";
import { configMaps } from "../kube/resources.ts";
import type { ConfigMap, Secret } from "../kube/types.ts";
import { referencesOf } from "../mapping/references.ts";
import { rootCaName, twinConfigMap, twinConfigMapName } from "../translate/data.ts";
import { apiAccess } from "../translate/tokens.ts";
import { defineKind, passes, type Policy, type ReflectedKind } from "./kind.ts";

export const configMap = defineKind({
  name: "configmap",
  resource: configMaps,
  plural: "ConfigMaps",
  policies: ["DenyList", "AllowList"],
  permissions: copyPermissions("ConfigMaps", "configmaps"),
  servesPlugins: true,
  sync: { key: "configMaps", hasAll: true },
  translation: configMapKind,
  namedBy: (pod, context) =>
    // A pod that calls the provider's API server mounts the provider's own root CA.
    [...referencesOf(pod.spec).configMaps].filter(
      (name) => name !== rootCaName || apiAccess(pod, context) !== "provider",
    ),
});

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
