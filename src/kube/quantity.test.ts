import fc from "fast-check";
import { expect, test } from "vitest";
import { InputError } from "../util/errors.ts";
import { podRequests } from "./amounts.ts";
import { formatQuantity, parseQuantity } from "./quantity.ts";

const parsed = [
  { given: "2", want: 2000n },
  { given: 0.1, want: 100n },
  { given: 1e21, want: 10n ** 24n },
  { given: "500m", want: 500n },
  { given: ".5", want: 500n },
  { given: "+5.k", want: 5_000_000n },
  { given: "1.5Gi", want: 1_610_612_736_000n },
  { given: "1E", want: 10n ** 21n },
  { given: "1E3", want: 1_000_000n },
  { given: "12e-2", want: 120n },
  { given: "1n", want: 1n },
  { given: "1001u", want: 2n },
  { given: "-0.0001", want: -1n },
  { given: "9007199254740993", want: 9_007_199_254_740_993_000n },
  { given: "100Ei", want: (2n ** 63n - 1n) * 1000n },
];
for (const { given, want } of parsed) {
  test(`${given} is ${want} thousandths`, () => expect(parseQuantity(given)).toBe(want));
}

for (const given of ["", ".", "Gi", "1GB", "1K", "1gi", "1 Gi", "1,5", "1e", "1e1.5", "1e3Ki", "1e999999999", NaN]) {
  test(`refuses the quantity "${given}"`, () => expect(() => parseQuantity(given)).toThrow(InputError));
}

const formatted = [
  { given: "0Gi", binary: true, want: "0" },
  { given: "1.5", binary: false, want: "1500m" },
  { given: "-2000", binary: false, want: "-2k" },
  { given: "1Ki", binary: false, want: "1024" },
  { given: "1.5Gi", binary: true, want: "1536Mi" },
  { given: "1024Mi", binary: true, want: "1Gi" },
  { given: "2000", binary: true, want: "2k" },
  { given: "0.5", binary: true, want: "500m" },
];
for (const { given, binary, want } of formatted) {
  test(`${given} is written ${want}`, () => expect(formatQuantity(parseQuantity(given), binary)).toBe(want));
}

test("formatting loses nothing", () => {
  const amounts = fc.tuple(fc.integer(), fc.constantFrom(1n, 1000n, 1_024_000n, 2n ** 30n * 1000n));
  fc.assert(
    fc.property(amounts, fc.boolean(), ([count, unit], binary) => {
      expect(parseQuantity(formatQuantity(BigInt(count) * unit, binary))).toBe(BigInt(count) * unit);
    }),
  );
});

const cpu = (amount) => ({ resources: { requests: { cpu: amount } } });
const sidecar = (amount) => ({ ...cpu(amount), restartPolicy: "Always" });
const pods = [
  { name: "sums containers", spec: { containers: [cpu("1"), cpu("250m"), {}] }, want: { cpu: 1250n } },
  {
    name: "takes the largest init container when that is more",
    spec: { initContainers: [cpu("3"), cpu("2")], containers: [cpu("1")] },
    want: { cpu: 3000n },
  },
  {
    name: "adds sidecars to the containers",
    spec: { initContainers: [sidecar("1")], containers: [cpu("2")] },
    want: { cpu: 3000n },
  },
  {
    name: "adds only earlier sidecars to an init container",
    spec: { initContainers: [sidecar("1"), cpu("5"), sidecar("2")], containers: [cpu("1")] },
    want: { cpu: 6000n },
  },
  {
    name: "prefers pod-level resources, then adds overhead",
    spec: {
      ...cpu("4"),
      containers: [{ resources: { requests: { cpu: "1", "nvidia.com/gpu": "1" } } }],
      overhead: { cpu: "100m", memory: "1k" },
    },
    want: { cpu: 4100n, memory: 1_000_000n, "nvidia.com/gpu": 1000n },
  },
  {
    name: "adds overhead only to limits that are set",
    side: "limits",
    spec: { containers: [{ resources: { limits: { cpu: "2" } } }], overhead: { cpu: "100m", memory: "1k" } },
    want: { cpu: 2100n },
  },
];
for (const { name, spec, side, want } of pods) {
  test(`a pod's total ${name}`, () => expect(Object.fromEntries(podRequests(spec, side))).toEqual(want));
}
