import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aContext, anIsolatedNetwork } from "../../test/support/context.ts";
import { aLog } from "../../test/support/loopback-api.ts";
import { Refused } from "../backend/backend.ts";
import { Waiting } from "../backend/waiting.ts";
import { ApiError } from "../kube/errors.ts";
import { twinlessStatus } from "../translate/pod-status.ts";
import { Live } from "../util/live.ts";
import { HandBacks } from "./hand-backs.ts";
import { PodReconciler } from "./reconciler.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const ref = { namespace: "home", name: "p" };

/** One pod on the consumer, and a back end that has no twin for it unless the test says otherwise. */
function aNode({ metadata = {}, spec = {}, status = {}, backend = {}, isInherited = false }) {
  const node = {
    pod: undefined,
    isDeleted: false,
    writes: 0,
    events: [],
    nextAt: Infinity,
    translation: new Live(aContext()),
    health: new Live<object>({ state: "up" }),
    write: async (pod) => (node.writes++, (node.pod = JSON.parse(JSON.stringify(pod)))),
    /** Returns the status that the pod then has. */
    async reconcile() {
      await reconciler.reconcile(ref, aLog() as never, (time) => (node.nextAt = time)).catch(() => {});
      return node.pod.status;
    },
    async reconcileAfter(ms: number) {
      await vi.advanceTimersByTimeAsync(ms);
      return node.reconcile();
    },
  };
  const pod = {
    metadata: { ...ref, uid: "1", ...metadata },
    spec: { containers: [{ name: "main" }], ...spec },
    status: { phase: "Pending", ...status },
  };
  node.pod = pod;
  const reconciler = new PodReconciler({
    ...node,
    pods: {
      client: { update: (_kind, written) => node.write(written) },
      get: () => node.pod,
      list: () => (isInherited ? [pod] : []),
      assume: (written) => written,
      delete: async () => void (node.isDeleted = true),
    },
    recorder: { record: (_kind, _pod, { reason }) => node.events.push(reason) },
    capacityOf: () => undefined,
    admit: () => undefined,
    handBacks: new HandBacks({ timeoutMs: 0, nodeNames: () => [], closeNodes: () => Infinity }),
    handover: { sourceDueAt: () => Infinity },
    patienceMs: 60_000,
    backend: {
      get: () => ({ namespace: ready }),
      confirm: async () => undefined,
      isCurrent: async () => true,
      update: async () => undefined,
      ...backend,
    },
  } as never);
  return node;
}

const ready = { state: "ready", name: "there" };
const loading = { get: () => ({ namespace: { state: "loading", reason: "no list" } }) };
const showing = (status: object) => ({
  get: () => ({ namespace: ready, twin: { id: "t", podNamespace: "home", podUid: "1", status } }),
});
const failing = (error: Error) => ({ create: () => Promise.reject(error) });
const running = { phase: "Running", containerStatuses: [{ name: "main", state: { running: {} } }] };

test.for([
  { name: "a list", backend: loading, says: "no list" },
  { name: "something that it needs", backend: failing(new Waiting("no copy")), says: "no copy" },
  { name: "a broken connection", backend: failing(new Error("reset")), says: "reset" },
  { name: "a rate limit", backend: failing(new ApiError(429, { message: "slow down" })), says: "slow down" },
  { name: "the provider's scheduler", backend: showing({ phase: "Pending" }), says: "has not started it" },
  { name: "a provider that is down", health: { state: "down", cause: "no route" }, says: "no route" },
])("a pod that waits for $name says so after ten seconds, once", async ({ backend, health, says }) => {
  const node = aNode({ backend });
  if (health) node.health.set(health);
  await node.reconcile();
  expect(node.nextAt).toBeLessThanOrEqual(Date.now() + 10_000);
  expect(await node.reconcileAfter(9000)).not.toHaveProperty("message");
  expect(await node.reconcileAfter(1000)).toMatchObject({ message: expect.stringContaining(says) });
  const { writes } = node;
  await node.reconcileAfter(20_000);
  expect([node.writes, node.events]).toEqual([writes, ["OffloadingDelayed"]]);
});

test("a request that hangs is shown while it does, and no longer afterwards", async () => {
  const node = aNode({ backend: { create: () => new Promise((resolve) => setTimeout(resolve, 30_000)) } });
  const reconciled = node.reconcile();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(node.pod.status).toMatchObject({ message: expect.stringContaining("has not been answered") });
  await vi.advanceTimersByTimeAsync(20_000);
  expect(await reconciled).toEqual({ phase: "Pending" });
});

test("a pod that waits for a dependency is not polled", async () => {
  const node = aNode({ backend: failing(new Waiting("no copy")) });
  await node.reconcile();
  await node.reconcileAfter(10_000);
  expect(node.nextAt).toBe(Infinity);
});

test("a cause whose text keeps changing is written at most every ten seconds", async () => {
  let tries = 0;
  const node = aNode({ backend: { create: () => Promise.reject(new Waiting(`try ${++tries}`)) } });
  for (let second = 0; second < 120; second++) await node.reconcileAfter(1000);
  expect(node.writes).toBe(11);
});

test("a twin that no watch shows is asked for ever more rarely", async () => {
  const confirm = vi.fn(async () => ({}));
  const node = aNode({ status: running, backend: { confirm } });
  const endAt = Date.now() + 120_000;
  for (await node.reconcile(); node.nextAt < endAt;) await node.reconcileAfter(node.nextAt - Date.now());
  expect(confirm.mock.calls.length).toSatisfy((calls) => calls > 12 && calls < 40);
});

test("a running pod says nothing of a slow list", async () => {
  const node = aNode({ status: running, backend: loading });
  await node.reconcile();
  await node.reconcileAfter(60_000);
  expect([node.writes, node.events]).toEqual([0, []]);
});

test.for(["up", "down"])(
  "a pod's address goes and comes back with the setting, while the provider is %s",
  async (state) => {
    const node = aNode({ backend: showing({ ...running, podIP: "10.0.0.1" }) });
    expect(await node.reconcile()).toMatchObject({ podIP: "10.0.0.1" });
    node.health.set({ state, cause: "no route" });
    node.translation.set(aContext({ network: anIsolatedNetwork() }));
    expect(Object.keys(await node.reconcile()).filter((key) => key.startsWith("podIP"))).toEqual([]);
    node.health.set({ state: "up" });
    node.translation.set(aContext());
    expect(await node.reconcile()).toMatchObject({ podIP: "10.0.0.1", podIPs: [{ ip: "10.0.0.1" }] });
  },
);

const deleted = { deletionTimestamp: "2026-01-01T00:00:00Z", deletionGracePeriodSeconds: 30 };
const claim = { volumes: [{ name: "data", persistentVolumeClaim: { claimName: "data" } }] };

test.for([
  { name: "has a twin", spec: claim, isInherited: true, found: { twinNamespace: "there" }, goes: false },
  {
    name: "may have a twin",
    spec: claim,
    isInherited: true,
    found: { twinNamespace: "there", refusal: "403" },
    goes: false,
  },
  { name: "has no twin", spec: claim, isInherited: true, found: undefined, goes: true },
  { name: "can only have a held twin", spec: claim, isInherited: false, found: { twinNamespace: "there" }, goes: true },
  { name: "holds no claim", spec: {}, isInherited: true, found: { twinNamespace: "there" }, goes: true },
])("is a deleted pod with no record removed, out of sight, if it $name", async ({ spec, isInherited, found, goes }) => {
  for (const state of ["unavailable", "unmapped"]) {
    const backend = { get: () => ({ namespace: { state, reason: "403" } }), search: async () => found };
    const node = aNode({ metadata: deleted, spec, isInherited, backend });
    await node.reconcile();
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
  await node.reconcile();
  expect(await node.reconcileAfter(60_000)).toMatchObject({
    phase: "Running",
    reason: "NotOffloaded",
    conditions: expect.arrayContaining([expect.objectContaining({ type: "Ready", status: "True" })]),
  });
  expect([node.writes, node.events]).toEqual([1, ["NotOffloaded"]]);
  Object.assign(node.pod.metadata, deleted);
  await node.reconcile();
  expect(node.isDeleted).toBe(true);
});

test("a refusal is shown once, and the twin is asked for again only after a growing backoff", async () => {
  const create = vi.fn(() => Promise.reject(new Refused("over quota")));
  const node = aNode({ backend: { create } });
  expect(await node.reconcile()).toMatchObject({ reason: "OffloadingBackOff", message: "over quota" });
  await node.reconcile();
  expect(create).toHaveBeenCalledTimes(1);
  for (let tries = 1; tries < 8; tries++) await node.reconcileAfter(Math.ceil(node.nextAt - Date.now()));
  expect(node.nextAt - Date.now()).toBeGreaterThanOrEqual(15_000);
  expect([create.mock.calls.length, node.writes, node.events]).toEqual([8, 1, ["OffloadingBackOff"]]);
});

test("a status write that fails neither holds back the tokens nor loses the time of their renewal", async () => {
  const renewAt = Date.now() + 100;
  const node = aNode({ backend: { ...showing(running), update: async () => renewAt } });
  node.write = () => Promise.reject(new ApiError(409, { message: "conflict" }));
  await node.reconcile();
  expect(node.nextAt).toBe(renewAt);
});

test.for([
  { name: "is gone", write: () => Promise.reject(new ApiError(404, { message: "not found" })) },
  { name: "loses the record on its way in", write: async (pod) => ({ ...pod, status: { phase: "Pending" } }) },
])("a held twin is not released if its pod $name", async ({ write }) => {
  const update = vi.fn();
  const node = aNode({ spec: { restartPolicy: "Never" }, backend: { ...showing({ phase: "Pending" }), update } });
  node.write = write;
  await node.reconcile();
  expect(update).not.toHaveBeenCalled();
});
