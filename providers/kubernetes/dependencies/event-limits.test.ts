import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Store, type Change } from "../../../src/kube/store.ts";
import type { Event } from "../../../src/kube/types.ts";
import { shortened } from "../../../src/translate/event.ts";
import { cachedEventsLimit, EventLimits } from "./event-limits.ts";

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date"] }));
afterEach(() => void vi.useRealTimers());

let serial = 0;
function anEvent(uid: string, type = "Warning", annotations = {}): Event {
  const metadata = { namespace: "a", name: `event-${serial++}`, resourceVersion: "1", annotations };
  return { metadata, involvedObject: { kind: "Pod", name: uid, uid }, type };
}

const many = <T>(length: number, make: (index: number) => T) => Array.from({ length }, (_, index) => make(index));

/** An agent that has just started, and has found these copies at home. */
function started(stored: Event[] = []) {
  let announce: (change: Change<Event>) => void = () => {};
  const store = new Store<Event>((change) => announce(change));
  const told = new Set<string>();
  const limits = new EventLimits(
    { forget: (event) => store.remove(event), onChange: (listener) => (announce = listener), onNamespaceDropped() {} },
    { list: () => stored, state: () => "ready", onState: (listener) => listener("a") },
    { recordOnce: ({ kind }, { metadata }) => told.add(`${kind} ${metadata.name}`) },
    "node",
  );
  const admitted = (events: Event[]) =>
    events.filter((event) => {
      store.put(event);
      return limits.admit(event, event);
    }).length;
  return { store, told, admitted };
}

test("an object gets 25 Events and then one in five minutes, and the rest leave memory", () => {
  const { admitted, told, store } = started();
  const flood = () => admitted(many(100, () => anEvent("loud")));
  expect([flood(), store.list().length, [...told]]).toEqual([25, 25, ["Pod loud"]]);
  vi.advanceTimersByTime(299_000);
  expect(flood()).toBe(0);
  vi.advanceTimersByTime(1000);
  expect(flood()).toBe(1);
});

test("made-up types share one limit, which leaves room for warnings and for other objects", () => {
  const { admitted } = started();
  expect(admitted(many(100, (index) => anEvent("loud", `type-${index}`)))).toBe(25);
  expect(admitted([anEvent("loud"), anEvent("quiet", "Normal")])).toBe(2);
});

test("a write that is tried again costs nothing more", () => {
  const event = anEvent("retried");
  expect(started().admitted(many(100, () => event))).toBe(100);
});

test("1,000 pods of three containers lose no Event, and more are limited for the node", () => {
  const { admitted, told } = started();
  const burst = (prefix: string) => admitted(many(12_000, (index) => anEvent(`${prefix}${index % 1000}`, "Normal")));
  expect([burst("first"), told.size]).toEqual([12_000, 0]);
  expect([burst("second"), [...told]]).toEqual([3000, ["Node node"]]);
  vi.advanceTimersByTime(10_000);
  expect(burst("third")).toBe(50);
});

test("after a restart, the node's copies at home count against both limits", () => {
  const flood = () => many(100, () => anEvent("loud"));
  expect(started(many(20, () => anEvent("loud"))).admitted(flood())).toBe(5);
  expect(started(many(14_990, (index) => anEvent(`pod-${index}`))).admitted(flood())).toBe(10);
  const ofSibling = many(20, () => anEvent("loud", "Warning", { "twinlet.dev/nodes": "sibling" }));
  expect(started(ofSibling).admitted(flood())).toBe(25);
});

test("Events that wait for their subject push the oldest out of memory", () => {
  const { store } = started();
  const events = many(cachedEventsLimit + 10, () => anEvent("unknown"));
  for (const event of events) store.put(event);
  expect([store.list().length, store.list()[0]]).toEqual([cachedEventsLimit, events[10]]);
});

test("every long text of an Event is cut, between characters, and its switches stay", () => {
  const long = "€".repeat(100_000);
  const skip = { "liqo.io/skip-reflection": "true" };
  const event = shortened({
    metadata: { name: "e", labels: { long }, annotations: { long, ...skip } },
    involvedObject: { fieldPath: long },
    source: { component: long },
    message: long,
    reason: long,
    count: 3,
  });
  expect(event).toMatchObject({ metadata: { annotations: skip }, message: "€".repeat(341), count: 3 });
  expect(Buffer.byteLength(JSON.stringify(event))).toBeLessThan(2500);
});
