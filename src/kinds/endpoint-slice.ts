import { permissions, readVerbs, writeVerbs } from "../api/permissions.ts";
import { shadowSlices } from "../api/resources.ts";
import { endpointSlices } from "../kube/resources.ts";
import { defineKind } from "./kind.ts";

const slices = "endpointslices.discovery.k8s.io";
const shared = { name: "endpoints", loss: "pods on the provider reach no pod here through a Service" };

export const endpointSlice = defineKind({
  name: "endpointslice",
  resource: endpointSlices,
  plural: "EndpointSlices",
  workers: 10,
  permissions: [
    { ...shared, side: "consumer", when: "endpoints", permissions: permissions("mapped", readVerbs, slices) },
    {
      ...shared,
      side: "provider",
      when: "slices",
      caution: "Endpoints can name any address.",
      permissions: permissions("mapped", writeVerbs, slices),
    },
    {
      side: "consumer",
      name: "exposed addresses",
      when: "exposedAddresses",
      loss: "endpoints outside --local-podcidr are left out",
      permissions: permissions("mapped", "list watch", "ips.ipam.liqo.io"),
    },
  ],
  sync: { key: "endpointSlices" },
  removed: [shadowSlices, endpointSlices],
});
