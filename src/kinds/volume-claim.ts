import { permissions, readVerbs, writeVerbs } from "../api/permissions.ts";
import { volumeClaims } from "../kube/resources.ts";
import { defineKind } from "./kind.ts";

export const volumeClaim = defineKind({
  name: "persistentvolumeclaim",
  resource: volumeClaims,
  plural: "volume claims",
  permissions: [
    {
      side: "consumer",
      name: "storage",
      when: "storage",
      loss: "volume claims are not served, or not expanded",
      permissions: [
        ...permissions("mapped", `${readVerbs} patch`, "persistentvolumeclaims"),
        ...permissions("mapped", "patch", "persistentvolumeclaims/status"),
        ...permissions("cluster", writeVerbs, "persistentvolumes"),
        ...permissions("cluster", "get", "storageclasses.storage.k8s.io"),
      ],
    },
    {
      side: "provider",
      name: "storage",
      when: "storage",
      loss: "volume claims are not served",
      permissions: permissions("mapped", writeVerbs, "persistentvolumeclaims"),
    },
  ],
  sync: { key: "persistentVolumeClaims" },
  // The provider's claims hold data, so only their volume's reclaim policy deletes them.
  removed: [],
});
