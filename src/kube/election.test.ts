import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aLog } from "../../test/support/loopback-api.ts";
import { aborted } from "../util/signals.ts";
import { pause } from "../util/time.ts";
import { Election } from "./election.ts";
import { ApiError } from "./errors.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (seconds) => vi.advanceTimersByTimeAsync(seconds * 1000);
const timing = { durationMs: 15_000, renewDeadlineMs: 10_000 };

function anElection(retryMs = 2000) {
  const world = { lease: undefined, leaders: new Set(), terms: [], mostLeaders: 0, write, join };
  let version = 0;

  function write({ metadata, spec }) {
    if (metadata.resourceVersion !== world.lease?.metadata.resourceVersion) throw new ApiError(409, {});
    return (world.lease = { metadata: { ...metadata, resourceVersion: String(++version) }, spec });
  }

  async function lead(identity, term) {
    world.terms.push(identity);
    world.mostLeaders = Math.max(world.mostLeaders, world.leaders.add(identity).size);
    await aborted(term);
    world.leaders.delete(identity);
  }

  function join(identity, { fault, work = lead } = {}) {
    const replica = { fault, life: new AbortController() };
    const reaching =
      (verb: string, act) =>
      (_kind, object, { urgentWithinMs }) =>
        new Promise((resolve, reject) => {
          const timer = setTimeout(() => reject(new Error("no answer")), urgentWithinMs);
          const send = async () => act(object);
          void (replica.fault?.(send, verb) ?? send()).then(resolve, reject).finally(() => clearTimeout(timer));
        });
    const client = {
      get: reaching("get", () => world.lease),
      create: reaching("create", write),
      update: reaching("update", write),
    };
    const lease = { namespace: "a", name: "lock" };
    const election = new Election({ client, log: aLog() }, { lease, identity, ...timing, retryMs });
    replica.done = election.run((term) => work(identity, term), replica.life.signal);
    return replica;
  }
  return world;
}

test("one of two replicas leads, and hands over at once when it stops", async () => {
  const world = anElection();
  const [first] = [world.join("one"), world.join("two")];
  await pass(60);
  expect(world.terms).toEqual(["one"]);
  first.life.abort();
  await first.done;
  await pass(1);
  expect([...world.leaders]).toEqual(["two"]);
  expect(world.lease.spec).toMatchObject({ holderIdentity: "two", leaseTransitions: 1, leaseDurationSeconds: 15 });
});

test.for([
  { name: "fail", fault: () => Promise.reject(new Error("down")) },
  { name: "hang", fault: () => new Promise(() => {}) },
])("a leader whose requests $name stops before another starts", async ({ fault }) => {
  const world = anElection();
  const [first] = [world.join("one"), world.join("two")];
  await pass(5);
  first.fault = fault;
  await pass(20);
  expect([world.terms, world.mostLeaders]).toEqual([["one", "two"], 1]);
});

const never = () => new Promise(() => {});

/** Applies the fault to the next update alone. */
function once(fault) {
  let isSpent = false;
  return (send, verb) => (verb !== "update" || isSpent ? send() : ((isSpent = true), fault(send)));
}

/** Holds every request from the first until this much later. */
function stall(ms: number) {
  let over;
  return (send) => (over ??= pause(ms)).then(send);
}

test.for([
  { name: "one renewal that is held for 6 s", fault: once((send) => pause(6000).then(send)) },
  { name: "one renewal that is held for ever", fault: once(never) },
  { name: "one renewal whose reply is lost", fault: once((send) => send().then(never)) },
  { name: "a server that stalls for 7 s", fault: stall(7000) },
  { name: "a reply that is ready when the deadline's timer fires", fault: stall(8000) },
  { name: "a server whose every reply takes 6 s", fault: (send) => send().finally(() => pause(6000)) },
])("at 15 s, 10 s and 5 s, $name costs no term", async ({ fault }) => {
  const world = anElection(5000);
  const [first] = [world.join("one"), world.join("two")];
  await pass(1);
  first.fault = fault;
  await pass(120);
  expect([world.terms, [...world.leaders]]).toEqual([["one"], ["one"]]);
});

test("with the controller's retry period of 3 s, a server that stalls for 9 s costs no term", async () => {
  const world = anElection(3000);
  const [first] = [world.join("one"), world.join("two")];
  await pass(1);
  first.fault = stall(9000);
  await pass(60);
  expect(world.terms).toEqual(["one"]);
});

test("an undisturbed leader writes once in each retry period", async () => {
  const world = anElection(5000);
  world.join("one");
  await pass(61);
  expect(world.lease.metadata.resourceVersion).toBe("13");
});

test.for([1000, 5000, 9000])("with a retry period of %i ms, a leader stops 2 s before its Lease lapses", async (ms) => {
  const world = anElection(ms);
  const replica = world.join("one");
  await pass(0.5);
  replica.fault = never;
  await pass(12.51);
  expect(world.leaders.size).toBe(0);
});

test("whatever is delayed or lost, two replicas never lead at once", async () => {
  const delay = fc.constantFrom(0, 0, 100, 3000, 7000, 12_000, 20_000);
  const property = fc.asyncProperty(fc.array(fc.tuple(delay, delay), { minLength: 60 }), async (delays) => {
    const world = anElection(5000);
    const fault = async (send) => {
      const [there, back] = delays.pop() ?? [0, 0];
      await pause(there);
      return send().finally(() => pause(back));
    };
    const replicas = [world.join("one", { fault }), world.join("two", { fault })];
    await pass(400);
    expect([world.mostLeaders, world.leaders.size]).toEqual([1, 1]);
    for (const { life } of replicas) life.abort();
    await pass(60);
  });
  await fc.assert(property, { seed: 1, numRuns: 10 });
});

test("a leader that stops during a slow renewal frees the Lease, and no late request takes it back", async () => {
  const world = anElection(5000);
  const replica = world.join("one");
  await pass(1);
  replica.fault = stall(4000);
  await pass(7);
  replica.life.abort();
  await pass(30);
  expect(world.lease.spec.holderIdentity).toBe("");
});

test.for(["", "two"])("a Lease restored with the holder %j lets no standby start beside the leader", async (holder) => {
  const world = anElection(5000);
  world.write({ metadata: {}, spec: { holderIdentity: "", leaseDurationSeconds: 15, leaseTransitions: 3 } });
  const backup = { ...world.lease.spec, holderIdentity: holder };
  world.join("one");
  await pass(1);
  world.join("two");
  await pass(1);
  world.write({ ...world.lease, spec: backup });
  await pass(60);
  expect([world.mostLeaders, world.leaders.size]).toEqual([1, 1]);
});

test("a short outage costs no term, and after a long one a new term begins", async () => {
  const world = anElection();
  const replica = world.join("one");
  for (const [seconds, terms] of [
    [6, 1],
    [30, 2],
  ]) {
    await pass(5);
    replica.fault = () => Promise.reject(new ApiError(403, {}));
    await pass(seconds);
    replica.fault = undefined;
    await pass(5);
    expect([world.terms.length, world.leaders.size]).toEqual([terms, 1]);
  }
});

test("a leader yields to a new holder, whose expiry it times on its own clock", async () => {
  const world = anElection();
  world.join("one");
  await pass(1);
  world.write({ ...world.lease, spec: { holderIdentity: "x", leaseDurationSeconds: 30, renewTime: "1999-01-01" } });
  await pass(2);
  expect(world.leaders.size).toBe(0);
  await pass(28);
  expect(world.terms).toHaveLength(1);
  await pass(4);
  expect(world.terms).toHaveLength(2);
});

test("work that fails ends the election and frees the Lease", async () => {
  const world = anElection();
  await expect(world.join("one", { work: () => Promise.reject(new Error("bad")) }).done).rejects.toThrow("bad");
  expect([world.lease.spec.holderIdentity, vi.getTimerCount()]).toEqual(["", 0]);
});

test("a replica stopped while it claims the Lease starts no work", async () => {
  const world = anElection();
  const replica = world.join("one");
  replica.life.abort();
  await replica.done;
  expect([world.terms, world.lease.spec.holderIdentity]).toEqual([[], ""]);
});

test("a missing right to the Lease is thrown", async () => {
  const fault = () => Promise.reject(new ApiError(403, { message: "forbidden" }));
  await expect(anElection().join("one", { fault }).done).rejects.toThrow("forbidden");
});
