import { expect, test } from "vitest";
import { alertsIn, isSliceAccepted, offloadingFailures, virtualNodeProblem } from "./health.ts";

const condition = (type, status, message?) => ({ type, status, message });

test.for([
  ["no verdict", [], false],
  ["one verdict of two", [condition("Resources", "Accepted")], false],
  ["a denial", [condition("Authentication", "Accepted"), condition("Resources", "Denied")], false],
  ["both verdicts", [condition("Authentication", "Accepted"), condition("Resources", "Accepted")], true],
])("a slice with %s", ([, conditions, accepted]) => {
  expect(isSliceAccepted({ conditions })).toBe(accepted);
});

test("only unhealthy conditions of a ForeignCluster are alerts", () => {
  const healthy = ["Ready", "Established", "None"].map((status) => condition("A", status));
  const alerts = alertsIn([...healthy, condition("B", "Pending"), condition("C", "Error", "no route")]);
  expect(alerts).toEqual(["B is Pending", "C is Error: no route"]);
});

test.for([
  ["runs", [condition("Node", "Running"), condition("VirtualKubelet", "None")], undefined],
  ["gives no message", [condition("Node", "Creating")], "Node is Creating"],
  [
    "repeats a message",
    [condition("Node", "Creating", "no key"), condition("VirtualKubelet", "Creating", "no key")],
    "no key",
  ],
])("the problem of a VirtualNode that %s", ([, conditions, problem]) => {
  expect(virtualNodeProblem({ status: { conditions } })).toBe(problem);
});

test("a provider that is not selected is no failure of an offloading", () => {
  const remoteNamespacesConditions = {
    east: [condition("OffloadingRequired", "False")],
    west: [condition("Ready", "False", "the name is taken")],
  };
  expect(offloadingFailures({ remoteNamespacesConditions })).toMatchObject([{ message: "west: the name is taken" }]);
});
