import { expect, test } from "vitest";
import { parseDuration } from "./duration.ts";
import { InputError } from "./errors.ts";

const milliseconds = {
  "0": 0,
  "-0s": 0,
  "250ms": 250,
  "1.1s": 1100,
  ".5s": 500,
  "+5.s": 5000,
  "1m30s": 90_000,
  "-1h0.5m": -3_630_000,
  "1500us": 1.5,
  "1500µs": 1.5,
  "1000000ns": 1,
};
for (const [text, want] of Object.entries(milliseconds)) {
  test(`${text} is ${want} ms`, () => expect(parseDuration(text)).toBe(want));
}

for (const text of ["", "-", "30", "s", ".s", "1d", "1m30", "1m 30s", "1S", "1e3s", "1m-3s", "9999999h"]) {
  test(`refuses the duration "${text}"`, () => expect(() => parseDuration(text)).toThrow(InputError));
}
