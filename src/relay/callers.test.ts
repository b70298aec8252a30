import { expect, it } from "vitest";
import { Callers } from "./callers.ts";

const named = (address: string) => ({ address, agent: "agent", group: 0 });

it.each([
  ["one address", 256, () => "10.0.0.1"],
  ["all addresses", 4096, (index: number) => `10.0.0.${index % 32}`],
])("holds only so many callers from %s, and has room again once they are named", async (_case, most, addressOf) => {
  const callers = new Callers();
  for (let round = 0; round < 2; round++) {
    callers.set([]);
    const waiting = Array.from({ length: most + 1 }, (_, index) => callers.recognize(addressOf(index), 60_000));
    expect(await waiting.pop()).toBeUndefined();
    callers.set(Array.from({ length: 32 }, (_, index) => named(addressOf(index))));
    expect((await Promise.all(waiting)).filter(Boolean)).toHaveLength(most);
  }
});
