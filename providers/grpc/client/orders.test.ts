import { expect, test } from "vitest";
import { Refused } from "../../../src/backend/backend.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import { podPart, projectedFor } from "./orders.ts";

const sources = [{ serviceAccountToken: { path: "token" } }, { clusterTrustBundle: { name: "roots", path: "ca" } }];
const pod = { metadata: { name: "a" }, spec: { containers: [], volumes: [{ name: "v", projected: { sources } }] } };
const data = {
  token: async () => ({ value: "new", lifetimeSeconds: 3600 }),
  trustAnchors: async () => "new",
};
const old = (path: string, dueAt: number) => ({ volume: "v", path, content: "old", dueAt });
const rethrow = (error: unknown) => {
  throw error;
};
const homeApi = { host: "192.0.2.1", port: 443, aliases: [] };

test.for([
  { name: "are fetched at first", atHand: [], want: { token: "new", ca: "new" } },
  {
    name: "renew a due token alone",
    atHand: [old("token", 0), old("ca", Infinity)],
    want: { token: "new", ca: "old" },
  },
  {
    name: "renew a due bundle alone",
    atHand: [old("token", Infinity), old("ca", 0)],
    want: { token: "old", ca: "new" },
  },
  { name: "gain a token once home has an address", atHand: [old("ca", Infinity)], want: { token: "new", ca: "old" } },
  { name: "have no token while it has none", atHand: [], context: { network: {} }, want: { ca: "new" } },
])("projected files $name", async ({ atHand, context, want }) => {
  const files = await projectedFor(
    pod,
    data,
    { apiServerSupport: true, network: { homeApi }, ...context } as never,
    atHand,
    rethrow,
  );
  expect(Object.fromEntries(files.map(({ path, content }) => [path, content]))).toEqual(want);
});

const forbidden = () => Promise.reject(new ApiError(403, { message: "forbidden" }));
const due = [old("token", 0), old("ca", 0)];

test.for([
  {
    name: "bundle is gone",
    broken: { trustAnchors: async () => undefined },
    atHand: due,
    want: { token: "new", ca: "old" },
  },
  { name: "bundle is forbidden", broken: { trustAnchors: forbidden }, atHand: due, want: { token: "new", ca: "old" } },
  { name: "bundle was never seen", broken: { trustAnchors: forbidden }, atHand: [], want: { token: "new" } },
  { name: "token is forbidden", broken: { token: forbidden }, atHand: due, want: { token: "old", ca: "new" } },
])("when a pod's $name, its other files are renewed", async ({ broken, atHand, want }) => {
  const failures = [];
  const context = { apiServerSupport: true, network: { homeApi } } as never;
  const files = await projectedFor(pod, { ...data, ...broken }, context, atHand, (...told) => failures.push(told));
  expect(Object.fromEntries(files.map(({ path, content }) => [path, content]))).toEqual(want);
  expect(failures).toEqual([[expect.any(Refused), atHand.length > 0]]);
  expect(files.every(({ dueAt }) => dueAt > Date.now())).toBe(true);
});

test.for([
  { given: "liqo", want: undefined },
  { given: "gvisor", want: "gvisor" },
])("the RuntimeClass $given reaches a plug-in as $want", ({ given, want }) => {
  const { podJson } = podPart({ ...pod, spec: { ...pod.spec, runtimeClassName: given } }, {} as never);
  expect(JSON.parse(podJson).spec.runtimeClassName).toBe(want);
});
