import { expect, test } from "vitest";
import { aContext } from "../../test/support/context.ts";
import { selectorText } from "../kube/selector.ts";
import { twinBudget } from "./disruption-budget.ts";

const counted = { observedGeneration: 2, expectedPods: 6, desiredHealthy: 5 };
const aBudget = (spec: object, status: object = counted) => ({
  metadata: { namespace: "home", name: "web", generation: 2 },
  spec: { selector: { matchLabels: { app: "web" } }, ...spec },
  status,
});
const none = 1_000_000;

// prettier-ignore
test.for<[string, object, number, number]>([
  ["is the whole budget if all pods are twins", counted, 0, 5],
  ["leaves out the healthy pods elsewhere", counted, 2, 3],
  ["is never negative", counted, 9, 0],
  ["allows no eviction before the consumer has counted", { ...counted, observedGeneration: 1 }, 9, none],
  ["allows none if the consumer has found no scale", { ...counted, expectedPods: 0, desiredHealthy: 0 }, 0, none],
  ["allows none if the consumer's count has failed", { ...counted, conditions: [{ type: "DisruptionAllowed", reason: "SyncFailed" }] }, 0, none],
])("a copy's minAvailable %s", ([, status, elsewhere, want]) => {
  const { spec } = twinBudget(aBudget({ maxUnavailable: "20%" }, status), elsewhere, aContext());
  expect([spec.minAvailable, spec.maxUnavailable]).toEqual([want, undefined]);
});

test("a copy lets an unready twin go once the pods elsewhere meet the budget", () => {
  const policyWith = (elsewhere: number) =>
    twinBudget(aBudget({}), elsewhere, aContext()).spec.unhealthyPodEvictionPolicy;
  expect([policyWith(4), policyWith(5)]).toEqual([undefined, "AlwaysAllow"]);
});

test("a copy selects only this cluster's twins, and keeps its policy", () => {
  const selector = {
    matchExpressions: [
      { key: "a", operator: "NotIn", values: ["1", "2"] },
      { key: "b", operator: "DoesNotExist" },
    ],
  };
  const { spec } = twinBudget(aBudget({ selector, unhealthyPodEvictionPolicy: "AlwaysAllow" }), 0, aContext());
  expect(selectorText(spec.selector)).toBe(
    "offloading.liqo.io/origin=consumer,a notin (1,2),!b,offloading.liqo.io/nodename",
  );
  expect(spec.unhealthyPodEvictionPolicy).toBe("AlwaysAllow");
});
