import { expect, test } from "vitest";
import { planBed, type BedOptions } from "./plan.ts";

const capable = { ci: false };
const unprivileged = { obstacle: "you are not root", ci: false };

const cases: { name: string; options: BedOptions; machine: typeof capable; nodeBinaries: string[] }[] = [
  { name: "only a kubelet by default", options: {}, machine: capable, nodeBinaries: ["kubelet"] },
  {
    name: "kube-proxy for two real nodes",
    options: { shape: "both" },
    machine: capable,
    nodeBinaries: ["kubelet", "kube-proxy"],
  },
  { name: "only KWOK for simulated nodes", options: { shape: "simulated" }, machine: capable, nodeBinaries: ["kwok"] },
  {
    name: "only KWOK where containers cannot run",
    options: { shape: "both" },
    machine: unprivileged,
    nodeBinaries: ["kwok"],
  },
];

for (const { name, options, machine, nodeBinaries } of cases) {
  test(`a bed builds ${name}`, () => {
    const { binaries } = planBed(options, machine);
    expect(binaries.filter((binary) => ["kubelet", "kube-proxy", "kwok"].includes(binary))).toEqual(nodeBinaries);
  });
}

test("a bed builds metrics-server only on request", () => {
  expect(planBed({}, capable).binaries).not.toContain("metrics-server");
  expect(planBed({ metricsServer: true }, capable).binaries).toContain("metrics-server");
});

test("a bed builds CoreDNS only for clusters that stand apart", () => {
  expect(planBed({ shape: "apart" }, capable).binaries).toContain("coredns");
  expect(planBed({ shape: "both" }, capable).binaries).not.toContain("coredns");
  expect(planBed({ shape: "apart" }, unprivileged).binaries).not.toContain("coredns");
});

test("a bed that falls back to loopback says why", () => {
  expect(planBed({}, unprivileged)).toMatchObject({
    isolated: false,
    nodes: [],
    notice: expect.stringContaining("not root"),
  });
});

test("a bed in CI fails rather than fall back", () => {
  expect(() => planBed({}, { ...unprivileged, ci: true })).toThrow("CI may skip no test");
});
