import { expect, test } from "vitest";
import { loadRules } from "./config.ts";

const declaredIn = async (text: string) => (await loadRules(text, "file")).rules.declared;
const devices = (fields: string) => `devices:\n- {class: gpu, driver: gpu.example.com, ${fields}}`;

test("pools and devices are read as people write them", async () => {
  const text = `
pools:
  a100:
    labels: {spot: true, cuda: "12.10"}
    taints: [{key: gpu, effect: NoSchedule}, {key: spot, value: true, effect: NoExecute}]
    capacity: {cpu: 64, memory: 1Ti}
  plain:
${devices("count: 8, pool: a100, capacity: {memory: 81920Mi}, attributes: {model: A100, mig: false, cores: 108, cuda: {version: 8.0.0}}")}`;
  expect(await declaredIn(text)).toEqual({
    pools: [
      {
        value: "a100",
        labels: { spot: "true", cuda: "12.10" },
        taints: [
          { key: "gpu", effect: "NoSchedule" },
          { key: "spot", value: "true", effect: "NoExecute" },
        ],
        capacity: { cpu: "64", memory: "1Ti" },
      },
      { value: "plain", labels: {}, taints: [] },
    ],
    devices: [
      {
        className: "gpu",
        driver: "gpu.example.com",
        pool: "a100",
        count: 8,
        capacity: { memory: { value: "80Gi" } },
        attributes: {
          model: { string: "A100" },
          mig: { bool: false },
          cores: { int: 108 },
          cuda: { version: "8.0.0" },
        },
      },
    ],
  });
});

test.for([
  ["pools: [a]", "pools is not a mapping"],
  ["pools: {a b: {}}", "is not a label's value"],
  ["pools: {a: {label: {}}}", "did you mean labels?"],
  ["pools: {a: {labels: {liqo.io/remote-cluster-id: x}}}", "a virtual node has of its own"],
  ["pools: {a: {labels: {model: two words}}}", "has no valid value"],
  ["pools: {a: {labels: {cuda: 12.10}}}", "put it in quotes"],
  ["pools: {a: {labels: {model: }}}", "is empty"],
  ["pools: {a: {taints: [{key: gpu, effect: Never}]}}", "write NoSchedule or"],
  ["pools: {a: {capacity: {memory: 512m}}}", "is a fraction"],
  ["pools: {a: {capacity: {cpus: 64}}}", "is not a resource of a node"],
  ["sync: {pools: {a: {}}}", "belongs at the top"],
  ["agent: {devices: []}", "belongs at the top"],
  [`pools: {T4: {}}\n${devices("count: 1, pool: t4")}`, "did you mean T4?"],
  [devices("count: 0"), "from 1 to 4096"],
  [devices("count: 1e9"), "from 1 to 4096"],
  [devices("count: 1, attributes: {product-name: x}"), "is not a name that a device can have"],
  [devices("count: 1, attributes: {cuda: 12.4}"), "is not text of up to 64 bytes"],
  [devices("count: 1, capacity: {memory: lots}"), "is not a quantity"],
  ["devices: [{class: GPU, driver: d, count: 1}]", "is not a class's name"],
  ["devices: [{class: gpu, count: 1}]", "driver is missing"],
  ["devices: [{class: c, driver: d, count: 1}, {class: c, driver: d, count: 2}]", "add up their counts"],
])("%s is refused", async ([text, words]) => {
  await expect(declaredIn(text)).rejects.toThrow(new RegExp(`^file: line \\d+: .*${words.replace("?", "\\?")}`));
});
