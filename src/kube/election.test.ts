import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { aLog } from "../../test/support/loopback-api.ts";
import { Election } from "./election.ts";
import { ApiError } from "./errors.ts";
import { aborted } from "./signals.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pass = (seconds) => vi.advanceTimersByTimeAsync(seconds * 1000);
const timing = { durationMs: 15_000, renewDeadlineMs: 10_000, retryMs: 2000 };

function anElection() {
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
    const reaching = (act) => async (_kind, object) => (replica.fault ? replica.fault() : act(object));
    const client = { get: reaching(() => world.lease), create: reaching(write), update: reaching(write) };
    const lease = { namespace: "a", name: "lock" };
    const election = new Election({ client, log: aLog() }, { lease, identity, ...timing });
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
