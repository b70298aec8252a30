import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { afterTest } from "../../../test/support/after-test.ts";
import { aLog } from "../../../test/support/loopback-api.ts";
import { peeringLabels } from "../../api/peering-names.ts";
import { quotas } from "../../api/resources.ts";
import { Cache } from "../../kube/cache.ts";
import { ApiError } from "../../kube/errors.ts";
import { pause } from "../../util/time.ts";
import { Ledger } from "./ledger.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** How long an API server waits for the webhook. */
const webhookTimeoutMs = 15_000;

/** An API server with one Quota. A request takes effect halfway through its round trip. */
class Server {
  transport;
  roundTripMs;
  quota;
  version = 1;
  watches = [];
  /** Someone else writes the Quota just before each update. */
  isContested = false;

  constructor(roundTripMs, pods = 1_000_000) {
    const life = new AbortController();
    afterTest(() => life.abort());
    this.transport = { signal: life.signal };
    this.roundTripMs = roundTripMs;
    this.quota = {
      metadata: { namespace: "tenant", name: "slice", uid: "slice", resourceVersion: "1" },
      spec: { user: "user", resources: { pods: String(pods) } },
    };
  }

  async each({ kind }, _scope, onObject) {
    if (kind === "Quota") onObject(this.quota);
    return String(this.version);
  }

  watch({ kind }, _scope, onEvent) {
    this.watches.push({ kind, onEvent });
    return new Promise(() => {});
  }

  get() {
    return this.#roundTrip(() => this.quota);
  }

  update(_kind, quota) {
    return this.#roundTrip(() => {
      if (this.isContested) this.#store("Quota", this.quota);
      if (quota.metadata.resourceVersion === this.quota.metadata.resourceVersion) return this.#store("Quota", quota);
      return new ApiError(409, { message: "the object has been modified" });
    });
  }

  storePod(name) {
    const metadata = { namespace: "twin", name, uid: name, labels: { [peeringLabels.creator]: "user" } };
    this.#store("Pod", { metadata, spec: { containers: [] } });
  }

  #store(kind, written) {
    const object = { ...written, metadata: { ...written.metadata, resourceVersion: String(++this.version) } };
    if (kind === "Quota") this.quota = object;
    for (const { onEvent } of this.watches.filter((watch) => watch.kind === kind))
      setTimeout(() => onEvent({ type: "MODIFIED", object }), this.roundTripMs / 2);
    return object;
  }

  async #roundTrip(act) {
    await pause(this.roundTripMs / 2);
    const reply = act();
    await pause(this.roundTripMs / 2);
    if (reply instanceof Error) throw reply;
    return reply;
  }
}

let made = 0;

async function aReplica(server, { isLeader = false } = {}) {
  const cluster = { client: server, log: aLog() };
  const ledger = new Ledger({ ...cluster, caches: { quotas: new Cache(cluster, quotas).start() } });
  await vi.advanceTimersByTimeAsync(0);
  if (isLeader) ledger.runStatusController();

  /** Reviews a new pod, and stores it if it is admitted. */
  return async function create(name = `pod-${made++}`) {
    const start = Date.now();
    const at = new Date().toISOString();
    const reservation = { kind: "Pod", key: `twin/${name}`, uid: name, cost: { pods: "1" }, at };
    const verdict = await ledger.reserve(server.quota, reservation, false).catch(({ message }) => message);
    if (!verdict) server.storePod(name);
    return { verdict: verdict ?? "admitted", tookMs: Date.now() - start };
  };
}

/** Calls `act` at each interval for that long, and returns the results once the last has had time to end. */
async function repeat(act, everyMs, forMs) {
  const results = [];
  for (let elapsed = 0; elapsed < forMs; elapsed += everyMs) {
    results.push(act());
    await vi.advanceTimersByTimeAsync(everyMs);
  }
  await vi.advanceTimersByTimeAsync(60_000);
  return (await Promise.all(results)).flat();
}

const verdictsOf = (results) => [...new Set(results.map(({ verdict }) => verdict))];
const roundTrips = [50, 200, 1000];

test.for(roundTrips)("two busy replicas both admit, at %i ms a request", async (roundTripMs) => {
  const server = new Server(roundTripMs);
  const replicas = [await aReplica(server, { isLeader: true }), await aReplica(server)];
  const results = await repeat(() => Promise.all(replicas.map((create) => create())), roundTripMs / 2, 15_000);
  expect(verdictsOf(results)).toEqual(["admitted"]);
});

test.for(roundTrips)("publishing a changing usage does not keep pods out, at %i ms a request", async (roundTripMs) => {
  const server = new Server(roundTripMs);
  const create = await aReplica(server, { isLeader: true });
  let stored = 0;
  const storeAndSeldomCreate = () => {
    server.storePod(`other-${++stored}`);
    return stored % 20 === 0 ? create() : [];
  };
  expect(verdictsOf(await repeat(storeAndSeldomCreate, 250, 30_000))).toEqual(["admitted"]);
  expect(server.quota.status).toMatchObject({ used: { pods: "126" }, reservations: [] });
});

test.for([...roundTrips, 3000])("three replicas admit exactly what fits, at %i ms a request", async (roundTripMs) => {
  const server = new Server(roundTripMs, 37);
  const replicas = [await aReplica(server, { isLeader: true }), await aReplica(server), await aReplica(server)];
  const untilVerdict = async (create, name) => {
    const result = await create(name);
    return result.verdict.endsWith("try again") ? untilVerdict(create, name) : result;
  };
  const createOnEach = () => Promise.all(replicas.map((create) => untilVerdict(create, `pod-${made++}`)));
  const results = await repeat(createOnEach, 100, 4000);
  expect(results.filter(({ verdict }) => verdict === "admitted")).toHaveLength(37);
  expect(verdictsOf(results).sort((a, b) => a.localeCompare(b))).toEqual([
    "admitted",
    expect.stringContaining("exceeded Quota slice"),
  ]);
});

test("a review that cannot write the Quota says so before the API server gives up", async () => {
  const server = new Server(1000);
  const create = await aReplica(server);
  server.isContested = true;
  const results = await repeat(create, 1000, 20_000);
  expect(verdictsOf(results)).toEqual(["Quota slice could not be charged within 12 s; try again"]);
  expect(Math.max(...results.map(({ tookMs }) => tookMs))).toBeLessThan(webhookTimeoutMs);

  server.isContested = false;
  expect(verdictsOf(await repeat(create, 1, 1))).toEqual(["admitted"]);
  expect(server.quota.status.reservations).toHaveLength(1);
});

test("the break after a stalled write leaves time for the creates that wait", async () => {
  const server = new Server(14_000);
  const create = await aReplica(server);
  setTimeout(() => (server.roundTripMs = 50), 1);
  expect(verdictsOf(await repeat(create, 500, 10_000))).toEqual(["admitted"]);
});
