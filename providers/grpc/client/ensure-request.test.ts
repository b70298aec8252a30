import { expect, test } from "vitest";
import { Refused } from "../../../src/backend/backend.ts";
import { NoTrustBundle } from "../../../src/backend/projected-volumes.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import { fileFailure, filesToSend, podPart } from "./ensure-request.ts";

const sources = [{ serviceAccountToken: { path: "token" } }, { clusterTrustBundle: { name: "roots", path: "ca" } }];
const pod = { metadata: { name: "a" }, spec: { containers: [], volumes: [{ name: "v", projected: { sources } }] } };
const homeApi = { host: "192.0.2.1", port: 443, aliases: [] };

test.for([
  { name: "has an address", context: { apiServerSupport: true, network: { homeApi } }, want: ["token", "ca"] },
  { name: "has no address", context: { apiServerSupport: true, network: {} }, want: ["ca"] },
  { name: "is turned off", context: { apiServerSupport: false, network: { homeApi } }, want: ["ca"] },
])("a plug-in gets the files $want if the consumer's API server $name", ({ context, want }) => {
  expect(filesToSend(pod, context as never).map(({ path }) => path)).toEqual(want);
});

test.for([
  [new NoTrustBundle(), new Refused("no ClusterTrustBundle matches the file ca")],
  [new ApiError(403, { message: "forbidden" }), new Refused("cannot fill the file ca: forbidden")],
  [new Error("no connection"), new Error("no connection")],
])("the failure %s of a file is shown as %s", ([error, want]) => {
  expect(fileFailure(error, { volume: "v", path: "ca" })).toStrictEqual(want);
});

test.for([
  { given: "liqo", want: undefined },
  { given: "gvisor", want: "gvisor" },
])("the RuntimeClass $given reaches a plug-in as $want", ({ given, want }) => {
  const { podJson } = podPart({ ...pod, spec: { ...pod.spec, runtimeClassName: given } }, {} as never);
  expect(JSON.parse(podJson).spec.runtimeClassName).toBe(want);
});
