import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aContext, anIsolatedNetwork } from "../../test/support/context.ts";
import { Waiting } from "../backend/waiting.ts";
import { ApiError } from "../kube/errors.ts";
import { twinlessStatus } from "../translate/pod-status.ts";
import { Live } from "../util/live.ts";
import { showingDelays } from "./delays.ts";
import { Pass, type Notes } from "./pass.ts";
import { syncPod } from "./sync.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** One pod at home, and a back end that has no twin for it unless the test says otherwise. */
function aNode({ metadata = {}, spec = {}, status = {}, provider = {}, notes = {} }) {
  const node = {
    pod: {
      metadata: { namespace: "home", name: "p", uid: "1", ...metadata },
      spec: { containers: [{ name: "main" }], ...spec },
      status: { phase: "Pending", ...status },
    },
    isDeleted: false,
    writes: 0,
    events: [],
    nextAt: Infinity,
    translation: new Live(aContext()),
    health: new Live<object>({ state: "up" }),
    lastPlaced: { at: 0, seenAt: 0 },
    /** Returns the status that the pod then has. */
    async pass() {
      node.nextAt = Infinity;
      const requeueAt = (time: number) => void (node.nextAt = Math.min(node.nextAt, time));
      await showingDelays(new Pass(context as never, node.pod, memory, requeueAt), syncPod).catch(() => {});
      return node.pod.status;
    },
    async passAfter(ms: number) {
      await vi.advanceTimersByTimeAsync(ms);
      return node.pass();
    },
  };
  const memory: Notes = { uid: "1", seenAt: Date.now(), ...notes };
  const update = async (_kind, pod) => (node.writes++, (node.pod = JSON.parse(JSON.stringify(pod))));
  const context = {
    ...node,
    pods: { client: { update }, assume: (pod) => pod, delete: async () => void (node.isDeleted = true) },
    recorder: { record: (_kind, _pod, { reason }) => node.events.push(reason) },
    capacity: new Live(undefined),
    patienceMs: 60_000,
    provider: {
      place: () => ({ state: "ready", name: "there" }),
      twin: () => undefined,
      confirm: async () => undefined,
      outcome: () => undefined,
      isCurrent: async () => true,
      update: async () => undefined,
      ...provider,
    },
  };
  return node;
}

const showing = (status: object) => ({ twin: () => ({ id: "t", podNamespace: "home", podUid: "1", status }) });
const failing = (error: Error) => ({ create: () => Promise.reject(error) });
const running = { phase: "Running", containerStatuses: [{ name: "main", state: { running: {} } }] };

test.for([
  { name: "a list", provider: { place: () => ({ state: "loading", reason: "no list" }) }, says: "no list" },
  { name: "something that it needs", provider: failing(new Waiting("no copy")), says: "no copy" },
  { name: "a broken connection", provider: failing(new Error("reset")), says: "reset" },
  { name: "a rate limit", provider: failing(new ApiError(429, { message: "slow down" })), says: "slow down" },
  { name: "the provider's scheduler", provider: showing({ phase: "Pending" }), says: "has not started it" },
  { name: "a provider that is down", health: { state: "down", cause: "no route" }, says: "no route" },
])("a pod that waits for $name says so after ten seconds, once", async ({ provider, health, says }) => {
  const node = aNode({ provider });
  if (health) node.health.set(health);
  await node.pass();
  expect(node.nextAt).toBeLessThanOrEqual(Date.now() + 10_000);
  expect(await node.passAfter(9000)).not.toHaveProperty("message");
  expect(await node.passAfter(1000)).toMatchObject({ message: expect.stringContaining(says) });
  const { writes } = node;
  await node.passAfter(20_000);
  expect([node.writes, node.events]).toEqual([writes, ["OffloadingDelayed"]]);
});

test("a request that hangs is shown while it does, and no longer afterwards", async () => {
  const node = aNode({ provider: { create: () => new Promise((resolve) => setTimeout(resolve, 30_000)) } });
  const pass = node.pass();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(node.pod.status).toMatchObject({ message: expect.stringContaining("has not been answered") });
  await vi.advanceTimersByTimeAsync(20_000);
  expect(await pass).toEqual({ phase: "Pending" });
});

test("a long wait is retried ever more rarely, and a changing error is written at most every ten seconds", async () => {
  let tries = 0;
  const node = aNode({ provider: { create: () => Promise.reject(new Waiting(`try ${++tries}`)) } });
  const endAt = Date.now() + 120_000;
  for (await node.pass(); node.nextAt < endAt; await node.pass()) await node.passAfter(node.nextAt - Date.now());
  expect(tries).toBeLessThan(80);
  expect(node.writes).toBeLessThanOrEqual(12);
});

test("a pod in a burst stays quiet while earlier pods are being placed", async () => {
  const node = aNode({ provider: showing({ phase: "Pending" }) });
  await node.pass();
  node.lastPlaced.at = Date.now() + 9000;
  await node.passAfter(15_000);
  expect(node.writes).toBe(0);
  expect(await node.passAfter(4000)).toMatchObject({ reason: "OffloadingDelayed" });
});

test("a running pod says nothing of a slow list", async () => {
  const node = aNode({ status: running, provider: { place: () => ({ state: "loading", reason: "no list" }) } });
  await node.pass();
  await node.passAfter(60_000);
  expect([node.writes, node.events]).toEqual([0, []]);
});

test.for(["up", "down"])(
  "a pod's address goes and comes back with the setting, while the provider is %s",
  async (state) => {
    const node = aNode({ provider: showing({ ...running, podIP: "10.0.0.1" }) });
    expect(await node.pass()).toMatchObject({ podIP: "10.0.0.1" });
    node.health.set({ state, cause: "no route" });
    node.translation.set(aContext({ network: anIsolatedNetwork() }));
    expect(Object.keys(await node.pass()).filter((key) => key.startsWith("podIP"))).toEqual([]);
    node.health.set({ state: "up" });
    node.translation.set(aContext());
    expect(await node.pass()).toMatchObject({ podIP: "10.0.0.1", podIPs: [{ ip: "10.0.0.1" }] });
  },
);

const deleted = { deletionTimestamp: "2026-01-01T00:00:00Z", deletionGracePeriodSeconds: 30 };
const claim = { volumes: [{ name: "data", persistentVolumeClaim: { claimName: "data" } }] };
const inherited = { searchIn: {} };

test.for([
  { name: "has a twin", spec: claim, notes: inherited, found: { place: "there" }, goes: false },
  { name: "may have a twin", spec: claim, notes: inherited, found: { place: "there", refusal: "403" }, goes: false },
  { name: "has no twin", spec: claim, notes: inherited, found: undefined, goes: true },
  { name: "can only have a held twin", spec: claim, notes: {}, found: { place: "there" }, goes: true },
  { name: "holds no claim", spec: {}, notes: inherited, found: { place: "there" }, goes: true },
])("is a deleted pod with no record removed, out of sight, if it $name", async ({ spec, notes, found, goes }) => {
  for (const state of ["unavailable", "unmapped"]) {
    const provider = {
      place: () => ({ state, reason: "403" }),
      locate: async () => found,
      retire: async () => "stopping",
    };
    const node = aNode({ metadata: deleted, spec, notes, provider });
    await node.pass();
    expect(node.isDeleted).toBe(goes);
  }
});

test("a DaemonSet's Pending pod becomes a placeholder, stays one in an outage, and is deleted at once", async () => {
  const node = aNode({
    metadata: { ownerReferences: [{ kind: "DaemonSet", controller: true }] },
    spec: { readinessGates: [{ conditionType: "gate" }] },
  });
  node.pod.status = twinlessStatus(node.pod, { reason: "OffloadingBackOff", message: "stays home" }, 0) as never;
  node.health.set({ state: "down", cause: "no route" });
  await node.pass();
  expect(await node.passAfter(60_000)).toMatchObject({
    phase: "Running",
    reason: "NotOffloaded",
    conditions: expect.arrayContaining([expect.objectContaining({ type: "Ready", status: "True" })]),
  });
  expect([node.writes, node.events]).toEqual([1, ["NotOffloaded"]]);
  Object.assign(node.pod.metadata, deleted);
  await node.pass();
  expect(node.isDeleted).toBe(true);
});
