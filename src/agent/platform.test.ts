import { expect, test } from "vitest";
import { platformOf, promiseOf } from "./platform.ts";

const [arch, os] = ["kubernetes.io/arch", "kubernetes.io/os"];
const on = (architecture: string) => ({ [os]: "linux", [arch]: architecture });
const ready = (...list) => ({ state: "ready", list });
const machine = (architecture: string, taints = []) => ({ name: "m", labels: on(architecture), taints });
const refused = { state: "unreadable", isRefused: true };
const controlPlane = [{ key: "node-role.kubernetes.io/control-plane", effect: "NoSchedule" }];

// prettier-ignore
test.for<[string, object, string]>([
  ["is assumed with no right to read nodes", { machines: refused, shown: on("arm64") }, "assumed amd64"],
  ["is what the settings say", { machines: refused, given: on("arm64") }, "known arm64"],
  ["is what every twin selects", { machines: refused, patch: { nodeSelector: on("arm64") } }, "known arm64"],
  ["is that of the machines that twins can use", { machines: ready(machine("amd64", controlPlane), machine("arm64")), shown: on("amd64") }, "known arm64"],
  ["stays while a machine has it", { machines: ready(machine("amd64"), machine("arm64"), machine("arm64")), shown: on("amd64") }, "known amd64"],
  ["stays while the provider refuses to list its nodes", { machines: refused, lastRead: on("arm64") }, "assumed arm64"],
  ["stays while the provider does not answer", { machines: { ...refused, isRefused: false }, lastRead: on("arm64") }, "assumed arm64"],
  ["stays while the provider has no machine", { machines: ready(), lastRead: on("arm64") }, "assumed arm64"],
])("the architecture of an agent's own node %s", ([, facts, want]) => {
  const { read, ...platform } = platformOf({ patch: {}, given: {}, ...facts } as never);
  expect(Object.entries(platform).flatMap(([how, labels]) => (labels[arch] ? `${how} ${labels[arch]}` : []))).toEqual([want]);
});

test("a pool's twins are held to its key and platform, and the other labels that its node shows are promised", () => {
  const pool = {
    key: "pool",
    value: "a",
    labels: { pool: "a", [arch]: "arm64", model: "x", site: "west" },
    taints: [],
  };
  expect(promiseOf({ site: "east" }, { known: on("amd64"), assumed: {} }, pool)).toEqual({
    labels: { site: "east" },
    taints: [],
    required: { pool: "a", [arch]: "arm64" },
    promised: { ...on("arm64"), pool: "a", model: "x" },
    assumed: { [os]: "linux" },
  });
});
