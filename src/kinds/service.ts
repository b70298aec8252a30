import { copyPermissions, permissions } from "../api/permissions.ts";
import { services } from "../kube/resources.ts";
import type { Service } from "../kube/types.ts";
import { asClusterIp, changesClass, serviceNotices, twinService } from "../translate/service.ts";
import { defineKind, passes, type Policy, type ReflectedKind } from "./kind.ts";

export const service = defineKind({
  name: "service",
  resource: services,
  plural: "Services",
  policies: ["DenyList", "AllowList"],
  permissions: [
    ...copyPermissions("Services", "services", "Services are not copied"),
    {
      side: "consumer",
      name: "addresses",
      loss: "load balancers and Ingresses show no address",
      permissions: permissions("mapped", "patch", "services/status ingresses.networking.k8s.io/status"),
    },
  ],
  sync: { key: "services" },
  preview: twinService,
});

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
