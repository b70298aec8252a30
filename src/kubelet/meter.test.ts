import { afterEach, expect, test, vi } from "vitest";
import { timestamp } from "../util/time.ts";
import { Counters, meter } from "./meter.ts";

const epoch = Date.parse("2026-01-01T00:00:00Z");
const at = (seconds: number) => epoch + seconds * 1000;

/** One pod's sample. Times are seconds from the epoch above. */
function sample(seconds: number, cores: number, { started = 0, uid = "a", container = "main" } = {}) {
  const containerStatuses = [{ name: "main", state: { running: { startedAt: timestamp(at(started)) } } }];
  const pod = { metadata: { name: "web", uid }, spec: { containers: [] }, status: { containerStatuses } };
  return { pod, sampledAt: at(seconds), containers: [{ name: container, cores, workingSetBytes: 1000 }] };
}

/** The readings after a look at the provider for each step, ten seconds apart. Undefined is a look that fails. */
function after(steps) {
  const counters = new Counters();
  return steps
    .map((step, index) => counters.add(step ? { pods: [step].flat() } : { pods: [], failure: "down" }, at(index * 10)))
    .at(-1);
}

const cases = [
  { name: "a young container counts from its start", steps: [sample(20, 0.5)], seconds: 10 },
  { name: "an old container counts from the first sample", steps: [sample(86_400, 2), sample(86_410, 1)], seconds: 10 },
  {
    name: "each sample adds its rate for the time since the last",
    steps: [sample(10, 1), sample(30, 0.25)],
    seconds: 15,
  },
  { name: "a repeated sample adds nothing", steps: [sample(10, 1), sample(10, 1)], seconds: 10 },
  { name: "an older sample takes nothing back", steps: [sample(20, 1), sample(10, 5)], seconds: 20 },
  { name: "the count outlasts a failed look", steps: [sample(10, 0), undefined, sample(30, 1)], seconds: 20 },
  {
    name: "a restart starts the container's count again, and not the pod's",
    steps: [sample(30, 1), sample(50, 1, { started: 45 })],
    seconds: 5,
    podSeconds: 50,
  },
  { name: "a new pod of the same name starts again", steps: [sample(10, 3), sample(20, 1, { uid: "b" })], seconds: 20 },
];

for (const { name, steps, seconds, podSeconds = seconds } of cases) {
  test(name, () => {
    const [pod] = after(steps).pods;
    expect(pod.containers[0].cpuSeconds).toBeCloseTo(seconds, 3);
    expect(pod.cpuSeconds).toBeCloseTo(podSeconds, 3);
  });
}

test.for([
  ["an earlier run", sample(10, 1, { started: 15 })],
  ["a container that the provider added", sample(10, 1, { container: "mesh" })],
])("a sample of %s is left out", ([, step]) => {
  expect(after([step]).pods).toEqual([]);
});

test("nothing idle reads as zero, which metrics-server would discard", () => {
  expect(after([sample(10, 0)]).pods[0].containers[0].cpuSeconds).toBeGreaterThan(0);
  const { node } = after([[]]);
  expect(Math.min(node.cpuSeconds, node.workingSetBytes)).toBeGreaterThan(0);
});

test("the node adds up its pods, and its count falls neither when they go nor after a failure", () => {
  const both = [sample(5, 1), sample(5, 0.5, { uid: "b" })];
  expect(after([both]).node).toMatchObject({ cores: 1.5, workingSetBytes: 2000 });
  expect(after([both, both, undefined, []]).node.cpuSeconds).toBeCloseTo(15, 3);
});

test("the node has no reading when the provider gives none", () => {
  expect(after([sample(10, 1), undefined])).toEqual({ node: undefined, pods: [], failure: "down" });
});

test("a pod that has long been absent is forgotten", () => {
  const absence = Array.from({ length: 61 }, () => []);
  expect(after([sample(10, 1), ...absence, sample(700, 1)]).pods[0].cpuSeconds).toBeCloseTo(0, 3);
});

afterEach(() => void vi.useRealTimers());

test("scrapes within a few seconds share one look at the provider", async () => {
  vi.useFakeTimers();
  const look = vi.fn(async () => ({ pods: [] }));
  const read = meter(look);
  await Promise.all([read(), read()]);
  await read();
  expect(look).toHaveBeenCalledTimes(1);
  vi.advanceTimersByTime(5000);
  await read();
  expect(look).toHaveBeenCalledTimes(2);
});
