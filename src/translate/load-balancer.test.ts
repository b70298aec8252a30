import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import { addressPatch, type BalancerAddress } from "./load-balancer.ts";

const [first, second, theirs] = [[{ ip: "192.0.2.1" }], [{ ip: "192.0.2.2" }], [{ hostname: "home.test" }]];

function patchFor(metadata: object, ingress: BalancerAddress[], wanted: BalancerAddress[], context = aContext()) {
  const source = { metadata: { name: "web", uid: "1", ...metadata }, status: { loadBalancer: { ingress } } };
  return addressPatch(source, wanted, context) as { metadata: object; status: object } | undefined;
}

const recorded = patchFor({}, [], first)!.metadata;
const recordedByAnother = patchFor({}, [], second, aContext({ providerId: "other" }))!.metadata;

test.for<[string, object, BalancerAddress[], BalancerAddress[], BalancerAddress[] | null]>([
  ["an empty status", {}, [], first, first],
  ["our earlier address", recorded, first, second, second],
  ["our address that has gone", recorded, first, [], null],
  ["an object restored with our record", { ...recorded, uid: "2" }, [], first, first],
  ["our address that has lost its record", {}, first, first, first],
])("%s is written", ([, metadata, present, wanted, ingress]) => {
  expect(patchFor(metadata, present, wanted)?.status).toEqual({ loadBalancer: { ingress } });
});

test.for<[string, object, BalancerAddress[], BalancerAddress[]]>([
  ["a status with nothing to show", {}, [], []],
  ["our present address", recorded, first, first],
  ["a controller's address", {}, theirs, first],
  ["a controller's address over ours", recorded, theirs, []],
  ["a status that a controller has cleared", recorded, [], first],
  ["a status that another provider has claimed", recordedByAnother, [], first],
  ["a cloud's load balancer", { finalizers: ["service.kubernetes.io/load-balancer-cleanup"] }, [], first],
])("%s is left alone", ([, metadata, present, wanted]) => {
  expect(patchFor(metadata, present, wanted)).toBeUndefined();
});
