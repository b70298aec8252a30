import fc from "fast-check";
import { InputError } from "../../src/util/errors.ts";

export const seeded = { seed: 12, numRuns: 1000 };

/** Text made of a grammar's own pieces, in any order, gets much further into a parser than random characters do. */
export function textOf(...pieces: string[]) {
  return fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((chosen) => chosen.join(""));
}

/** Valid text as it is, or with one stretch replaced. */
export function damaged(valid: fc.Arbitrary<string>, filler: fc.Arbitrary<string>) {
  const spliced = fc.tuple(valid, fc.nat(), fc.nat(3), filler).map(([text, place, length, piece]) => {
    const at = place % (text.length + 1);
    return text.slice(0, at) + piece + text.slice(at + length);
  });
  return fc.oneof(valid, spliced);
}

/** The parser's result, or "refused". Any error but an InputError fails the test. */
export function verdict<T>(parse: () => T): T | "refused" {
  try {
    return parse();
  } catch (error) {
    if (error instanceof InputError) return "refused";
    throw error;
  }
}
