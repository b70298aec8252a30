import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { labels, records } from "../../../src/api/names.ts";
import { keyOf } from "../../../src/kube/objects.ts";
import { Mapping } from "../../../src/mapping/mapping.ts";
import { sourceRecords } from "../../../src/mapping/ownership.ts";
import { nodeOwnerLabels } from "../../../src/translate/pod.ts";
import { Live } from "../../../src/util/live.ts";
import { aContext } from "../../../test/support/context.ts";
import { aLog } from "../../../test/support/loopback-api.ts";
import { startTokenCollector } from "./token-collector.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const context = aContext({ mapping: new Mapping([["home", "there"]]) });
const pod = { metadata: { namespace: "home", name: "p", uid: "1" } };
const successor = { metadata: { ...pod.metadata, uid: "2" } };
const liqos = {
  namespace: "there",
  name: "p-token",
  labels: { ...nodeOwnerLabels(context), [labels.serviceAccount]: "default" },
  annotations: { [records.tokenPodName]: "p", [records.tokenPodUid]: "1" },
};
const ours = {
  ...liqos,
  name: "p-token-1",
  ownerReferences: [{ uid: "twin" }],
  annotations: { ...liqos.annotations, ...sourceRecords(pod.metadata) },
};

/** A loaded cache that holds one object at most. */
function aCache(object) {
  const listeners = [];
  return {
    state: () => "ready",
    onState() {},
    onNamespaceDropped() {},
    onChange: (listener) => listeners.push(listener),
    list: () => (object ? [object] : []),
    get: (ref) => (object && keyOf(ref) === keyOf(object.metadata) ? object : undefined),
    delete: vi.fn(async () => {}),
    set(next) {
      const previous = object;
      object = next;
      for (const listener of listeners) listener({ object: next ?? previous, previous, removed: !next });
    },
  };
}

function collect(metadata: object, firstPod: object | undefined) {
  const [homePods, secrets] = [aCache(firstPod), aCache({ metadata })];
  const provider = { client: { transport: { signal: new AbortController().signal } }, log: aLog() };
  const options = { homePods, provider, translation: new Live(context), patienceMs: 60_000 };
  startTokenCollector(options as never, secrets as never);
  const isDeletedAfter = async (ms: number) => {
    await vi.advanceTimersByTimeAsync(ms);
    return secrets.delete.mock.calls.length > 0;
  };
  return { homePods, isDeletedAfter };
}

const siblings = { ...ours, labels: { ...ours.labels, [labels.node]: "sibling" } };
const [never, later, atOnce] = [
  [false, false],
  [false, true],
  [true, true],
];

test.for([
  { name: "stays while its pod exists", secret: ours, pod, want: never },
  { name: "is deleted a while after its pod", secret: ours, want: later },
  { name: "is deleted a while after its pod is replaced", secret: ours, pod: successor, want: later },
  { name: "of a sibling node stays", secret: siblings, want: never },
  {
    name: "stays if it is a duplicate",
    secret: { ...ours, name: "backup-token", ownerReferences: undefined },
    want: never,
  },
  { name: "from Liqo stays while its pod exists", secret: liqos, pod, want: never },
  { name: "from Liqo is deleted at once without its pod", secret: liqos, want: atOnce },
  { name: "from Liqo is treated as ours once adopted", secret: { ...ours, name: liqos.name }, want: later },
])("a token Secret $name", async ({ secret, pod, want }) => {
  const { isDeletedAfter } = collect(secret, pod);
  expect([await isDeletedAfter(59_000), await isDeletedAfter(2000)]).toEqual(want);
});

test("the wait starts when the pod goes, and starts again if the pod comes back meanwhile", async () => {
  const { homePods, isDeletedAfter } = collect(ours, pod);
  for (const next of [pod, undefined, pod, undefined]) {
    homePods.set(next);
    expect(await isDeletedAfter(50_000)).toBe(false);
  }
  expect(await isDeletedAfter(11_000)).toBe(true);
});
