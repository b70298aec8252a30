import { expect, test } from "vitest";
import { assign, completeValues } from "./overrides.ts";

function set(argument, typed = true) {
  const tree = {};
  assign(tree, argument, typed);
  return tree;
}

test.for([
  ["a.b=1,c=true,d=null,e=01,f=1.5,g=", { a: { b: 1 }, c: true, d: null, e: "01", f: "1.5", g: "" }],
  ["a={x,2},b={}", { a: ["x", 2], b: [] }],
  ["a[0].name=x,a[1].name=y", { a: [{ name: "x" }, { name: "y" }] }],
  [String.raw`a.nvidia\.com/gpu=4,b=x\,y=z`, { a: { "nvidia.com/gpu": 4 }, b: "x,y=z" }],
])("--set %s", ([argument, want]) => expect(set(argument)).toEqual(want));

test("--set-string keeps text", () => expect(set("a=1,b=true", false)).toEqual({ a: "1", b: "true" }));

test.for([
  ["image.tag", '"image.tag" has no value'],
  ["a=x,y", '"y" has no value'],
  ["__proto__.x=1", "is not a value of the chart"],
  ["a[99999999]=1", "is not a value of the chart"],
])("--set %s is refused", ([argument, message]) => expect(() => set(argument)).toThrow(message));

test.for([
  ["imag.tag=x", "there is no value imag (did you mean image?)"],
  ["controllerManager.replicas=two", "value controllerManager.replicas: expected number"],
  ["controllerManager.config.defaultLimitsEnforcement=hard", 'defaultLimitsEnforcement: expected one of "None"'],
  ["controllerManager.config.drainTimeout=5", "drainTimeout: expected string"],
  ["agent.map.ml=Team", "value agent.map.ml: must be a namespace's name"],
  ["image.repository=example.test:5000/twinlet:1", "without a tag"],
  ["common.tolerations[0].efect=NoSchedule", "there is no value common.tolerations.0.efect"],
  ["image.repository=null", "value image.repository"],
])("%s is refused by name", ([argument, message]) => expect(() => completeValues(set(argument))).toThrow(message));

test("maps are merged with the defaults, and null removes an entry", () => {
  const { resources } = completeValues(
    set("virtualKubelet.resources.requests.cpu=null,virtualKubelet.resources.limits.cpu=1"),
  ).virtualKubelet;
  expect(resources).toEqual({ requests: { memory: "128Mi" }, limits: { cpu: 1 } });
});
