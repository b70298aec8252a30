import { expect, test } from "vitest";
import { ceilingOf, decide, isCordoned, decision, sliceCondition } from "./decision.ts";

const offer = { defaults: { cpu: "4", pods: "110" }, ceiling: { cpu: "8" }, extras: { nodeLabels: { a: "b" } } };
const tenant = (tenantCondition?, annotations?) => ({
  metadata: { name: "t", annotations },
  spec: { tenantCondition },
});
const slice = (spec, status?, annotations?) => ({ metadata: { name: "s", annotations }, spec, status });
const holding = (resources) => ({ resources, conditions: [decision("Resources")] });
const outcome = (status) => {
  const { status: answer, message = status.message } = sliceCondition({ status }, "Resources") ?? {};
  return [answer, status.resources, message].filter(Boolean);
};
const saying = (text: string) => expect.stringContaining(text);

test.for([
  ["nothing", {}, undefined, [], ["Accepted", offer.defaults]],
  ["a device", { "a.io/gpu": 1 }, undefined, [], ["Accepted", { ...offer.defaults, "a.io/gpu": 1 }]],
  ["less than it has", {}, { cpu: "6", "a.io/gpu": 1 }, [], ["Accepted", offer.defaults]],
  [
    "all that is left",
    { cpu: "500m" },
    undefined,
    [{ cpu: 7 }, { cpu: "500m" }],
    ["Accepted", { cpu: "500m", pods: "110" }],
  ],
  ["more than is left", { cpu: "1001m" }, undefined, [{ cpu: 7 }], ["Denied", saying("other slices have 7")]],
  ["nothing, where the default does not fit", {}, undefined, [{ cpu: 5 }], ["Denied", saying("cpu=4 is beyond")]],
  ["too much more", { cpu: "9" }, { cpu: "2" }, [], ["Accepted", { cpu: "2" }, saying("not resized")]],
  ["less, above a lowered ceiling", { cpu: "9" }, { cpu: "12" }, [], ["Accepted", { cpu: "9", pods: "110" }]],
  ["a negative amount", { cpu: "-1" }, undefined, [], ["Denied", saying("negative")]],
] as const)("a default slice that asks for %s", ([, resources, held, others, expected]) => {
  expect(outcome(decide(slice({ resources }, held && holding(held)), tenant(), [...others], offer))).toEqual(expected);
});

test.for([
  ["Cordoned", undefined, ["Denied", saying("cordoned")]],
  ["Cordoned", { cpu: "1" }, ["Accepted", { cpu: "1" }]],
  ["Drained", { cpu: "1" }, ["Denied", { cpu: "1" }, saying("drained")]],
  [undefined, undefined, ["Denied", saying("no Tenant")]],
] as const)("with its tenant %s, a slice of any class that holds %o", ([state, held, expected]) => {
  for (const kind of ["default", "gold"]) {
    expect(outcome(decide(slice({ class: kind }, held && holding(held)), state && tenant(state), [], offer))).toEqual(
      expected,
    );
  }
});

test("a custom class's verdict stands, and our own denial ends with its cause", () => {
  const gold = (status) => outcome(decide(slice({ class: "gold" }, status), tenant(), [], offer));
  expect(gold(holding({ cpu: "99" }))).toEqual(["Accepted", { cpu: "99" }]);
  expect(gold({ conditions: [decision("Resources", "sold out")] })).toEqual(["Denied", "sold out"]);
  const disabled = decide(slice({}), tenant(), [], { ...offer, defaults: undefined });
  expect(sliceCondition({ status: disabled }, "Resources")?.reason).toBe("DefaultResourceSliceClassDisabled");
  const tooLarge = decide(slice({ resources: { cpu: 9 } }), tenant(), [], offer);
  for (const status of [undefined, disabled, tooLarge, decide(slice({}), tenant("Drained"), [], offer)])
    expect(gold(status)).toEqual([saying('answered for the class "gold"')]);
});

test("a tenant's own ceiling replaces the provider's", () => {
  const own = tenant("Active", { "twinlet.dev/ceiling": " pods = 200, memory=1Gi," });
  expect(ceilingOf(own)).toEqual({ pods: "200", memory: "1Gi" });
  expect(outcome(decide(slice({ resources: { cpu: "99" } }), own, [], offer))[0]).toBe("Accepted");
});

test.for(["cpu", "cpu=lots", "=4", "cpu=-1", "memory=512m"])("%s is no ceiling", (written) => {
  expect(() => ceilingOf(tenant("Active", { "twinlet.dev/ceiling": written }))).toThrow(/is (not|negative|a fraction)/);
});

test.for([
  [undefined, "Active", false],
  ["0", "Active", false],
  ["", "Active", true],
  ["false", "Cordoned", true],
] as const)("the cordon %o of a slice whose tenant is %s", ([value, state, expected]) => {
  expect(isCordoned(slice({}, {}, { "liqo.io/cordon": value }), tenant(state))).toBe(expected);
});
