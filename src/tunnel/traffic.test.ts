import { Duplex } from "node:stream";
import { describe, expect, it } from "vitest";
import { eventually } from "../../test/support/eventually.ts";
import { testSignal } from "../../test/support/relay.ts";
import { limits, Traffic, type End } from "./traffic.ts";

const mebibyte = Buffer.alloc(2 ** 20);

/** An end that never reads. */
function anEnd(): End {
  const stream = new Duplex({ read() {}, write() {} });
  return { stream, reset: () => void stream.destroy(), wasCut: () => stream.destroyed };
}

async function holding(traffic: Traffic, chunks: number, chunk = mebibyte): Promise<End[]> {
  const [caller, callee] = [anEnd(), anEnd()];
  await traffic.carry(caller, async () => callee);
  for (let count = 0; count < chunks; count++) caller.stream.push(chunk);
  return [caller, callee];
}

const areReset = (ends: End[]): boolean => ends.every(({ stream }) => stream.destroyed);

describe("Traffic", () => {
  it("becomes tight first, then resets the fullest call and no other, and relaxes when they have gone", async () => {
    const traffic = new Traffic(testSignal());
    const small = await holding(traffic, 17);
    await eventually(() => traffic.isTight.value);
    const [fullest, middle] = [await holding(traffic, 50), await holding(traffic, 40)];
    await eventually(() => areReset(fullest));
    expect([...small, ...middle].filter(({ stream }) => stream.destroyed)).toEqual([]);
    for (const end of [...small, ...middle]) end.reset();
    await eventually(() => !traffic.isTight.value && traffic.counts.open === 0);
  });

  it("counts what many tiny chunks cost", async () => {
    const traffic = new Traffic(testSignal());
    await holding(traffic, 100_000, Buffer.of(1));
    await eventually(() => traffic.isTight.value);
  });

  it("counts a call until both of its ends have closed", async () => {
    const [traffic, caller, callee] = [new Traffic(testSignal()), anEnd(), anEnd()];
    let isAsked = false;
    await traffic.carry(caller, async () => ({ ...callee, reset: () => (isAsked = true) }));
    caller.reset();
    await eventually(() => isAsked);
    expect(traffic.counts.open).toBe(1);
    callee.reset();
    await eventually(() => traffic.counts.open === 0);
  });

  it("resets a reader that does not take the bytes from before a reset", async () => {
    const ends = await holding(new Traffic(testSignal()), 1);
    ends[0]?.reset();
    await eventually(() => areReset(ends));
  });

  it("refuses calls beyond the limit, also if their callers have gone while being routed", async () => {
    const traffic = new Traffic(testSignal());
    let route = (_end: undefined): void => {};
    const routing = new Promise<undefined>((resolve) => (route = resolve));
    const gone = anEnd();
    gone.reset();
    for (let count = 0; count < limits.connections; count++) void traffic.carry({ ...gone }, () => routing);
    await new Promise(setImmediate);
    const extra = anEnd();
    await traffic.carry(extra, async () => anEnd());
    expect([areReset([extra]), traffic.counts]).toEqual([
      true,
      { open: limits.connections, accepted: 0, refused: 1, bytes: 0 },
    ]);
    route(undefined);
    await eventually(() => traffic.counts.open === 0);
    expect(areReset(await holding(traffic, 0))).toBe(false);
  });
});
