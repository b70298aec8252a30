import { expect, test } from "vitest";
import { derive, Live } from "./live.ts";

test("a derived value reports real changes until its signal aborts", () => {
  const [input, life, heard] = [new Live(1), new AbortController(), []];
  derive([input], () => ({ odd: input.value % 2 }), life.signal).follow(({ odd }) => heard.push(odd));
  input.set(3);
  input.set(4);
  life.abort();
  input.set(5);
  expect(heard).toEqual([1, 0]);
});

test("a listener hears the latest value last when another sets it again", () => {
  const [live, heard] = [new Live(0), []];
  live.follow((value) => live.set(Math.min(value, 5)));
  live.follow((value) => heard.push(value));
  live.set(9);
  expect(heard.at(-1)).toBe(5);
});
