import { parseArgs } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { matchesSelector } from "../../src/kube/selector.ts";
import { damaged, seeded, textOf, verdict } from "../../test/support/fuzz.ts";
import { agentFlags } from "../agent/flags.ts";
import { controllerUsage } from "../controller/flags.ts";
import { flag, parseArguments, short, toggle, type Flag } from "./parse.ts";
import { requirements } from "./selector.ts";
import { listOf, text } from "./values.ts";

const few = { ...seeded, numRuns: 300 };
const key = fc.constantFrom("a", "in", "notin", "constructor", "example.com/a_b");
const value = fc.constantFrom("1", "20", "x", "in", "A.b-c");
const values = fc.array(value, { minLength: 1, maxLength: 3 });
const bound = fc.constantFrom("0", "1", "19");

/** Each gives its words, and says by itself whether a label's value meets it. */
const clause = fc.oneof(
  key.map((key) => ({ key, words: [key], holds: (found) => found !== undefined })),
  key.map((key) => ({ key, words: ["!", key], holds: (found) => found === undefined })),
  fc.tuple(key, fc.constantFrom("=", "==", "!="), fc.oneof(value, fc.constant(""))).map(([key, sign, wanted]) => ({
    key,
    words: [key, sign, wanted],
    holds: (found) => (found === wanted) === (sign !== "!="),
  })),
  fc.tuple(key, fc.constantFrom(" in", " notin"), values).map(([key, sign, listed]) => ({
    key,
    words: [key, sign, "(", ...listed.flatMap((each) => [",", each]).slice(1), ")"],
    holds: (found) => listed.includes(found) === (sign === " in"),
  })),
  fc.tuple(key, fc.constantFrom("<", ">"), bound).map(([key, sign, limit]) => ({
    key,
    words: [key, sign, limit],
    holds: (found) => (sign === "<" ? +found < +limit : +found > +limit),
  })),
);
const selector = fc
  .tuple(fc.array(clause, { minLength: 1, maxLength: 3 }), fc.constantFrom("", " ", " \t"))
  .map(([clauses, gap]) => ({ clauses, written: clauses.map(({ words }) => words.join(gap)).join(`${gap},${gap}`) }));

test("a selector selects what its clauses mean, however it is spaced", () => {
  const property = fc.property(selector, fc.dictionary(key, value), ({ clauses, written }, labels) => {
    const found = new Map(Object.entries(labels));
    const meant = clauses.every(({ key, holds }) => holds(found.get(key)));
    expect(matchesSelector({ matchExpressions: requirements(written) }, labels)).toBe(meant);
  });
  fc.assert(property, seeded);
});

test("any text is refused as a selector, or read with none of its words lost", () => {
  const pieces = textOf("a", "1", ",", "(", ")", "!", "=", "<", " in ", " ", "/", "-", "\n", "é");
  const valid = selector.map(({ written }) => written);
  const wordsOf = (all) => all.match(/[^\s,()!=<>]+/g)?.filter((word) => !/^(not)?in$/.test(word)) ?? [];
  const property = fc.property(fc.oneof(pieces, damaged(valid, pieces)), (written) => {
    const read = verdict(() => requirements(written));
    if (read === "refused") return;
    expect(wordsOf(read.flatMap(({ key, values = [] }) => [key, ...values]).join())).toEqual(wordsOf(written));
  });
  fc.assert(property, seeded);
});

test("every flag of the agent and the controller reads any value or refuses it as bad input", () => {
  const flags: Flag<unknown>[] = [...Object.values(agentFlags), ...Object.values(controllerUsage.flags)];
  const pieces = textOf(
    ...[
      "a",
      "cpu",
      "constructor",
      "__proto__",
      "0",
      "1",
      "99999999999",
      "1e999",
      "s",
      "Gi",
      "10.0.0.0",
      "::",
      "http://",
    ],
    ...["=", ",", ":", ";", "/", "/8", ".", "-", "*", '"', "[", "]", "{", "%", " ", "\0", "é"],
  );
  const property = fc.property(pieces, pieces, (first, second) => {
    const results = flags.map((each) => verdict(() => each.parse(second, each.parse(first))));
    const alone = flags.map((each) => verdict(() => each.parse(second)));
    expect([...results, ...alone].filter((each) => typeof each === "number" && !Number.isFinite(each))).toEqual([]);
  });
  fc.assert(property, { ...seeded, numRuns: 50 });
});

test("a list's items come back as they were quoted", () => {
  const item = textOf("a", ",", '"', " ", "=").filter(Boolean);
  const property = fc.property(fc.array(item), fc.constantFrom(",", " , "), (items, comma) => {
    expect(listOf(text)(items.map((each) => `"${each.replaceAll('"', '""')}"`).join(comma))).toEqual(items);
  });
  fc.assert(property, few);
});

const usage = {
  name: "test",
  summary: "",
  examples: [],
  operands: ["[word...]"],
  flags: { name: short("n", flag(text, "text")), loud: short("l", toggle()), quiet: short("q", toggle()) },
};
const word = fc.constantFrom("a", "", "-", "true", "a=b", "--loud", "-l", "-n", "-n=a", "--other=a", "--name", "--");

test("arguments mean what they mean to Node.js's own parser, even where a value looks like a flag", () => {
  const argument = fc.oneof(
    fc.tuple(fc.constantFrom("--name", "-n", "-ln"), word),
    word.map((each) => [`--name=${each}`]),
    fc.constantFrom(["--loud"], ["-l"], ["-q"], ["-lq"], ["-na"], ["-qna"], ["a"], ["false"], ["-"]),
  );
  const rest = fc.option(fc.array(word, { maxLength: 3 }));
  const options = {
    name: { type: "string", short: "n" },
    loud: { type: "boolean", short: "l" },
    quiet: { type: "boolean", short: "q" },
  } as const;
  const property = fc.property(fc.array(argument, { maxLength: 4 }), rest, (given, rest) => {
    const args = [...given.flat(), ...(rest ? ["--", ...rest] : [])];
    const { values, positionals } = parseArgs({ args, options, strict: false });
    expect(parseArguments(usage, args)).toEqual({ flags: { ...values }, operands: positionals });
  });
  fc.assert(property, few);
});

test("any arguments are read or refused, and an unknown flag's value is never shown", () => {
  const argument = fc.oneof(word, textOf("-", "--", "n", "l", "name", "loud", "=", "no-", "constructor", " "));
  const property = fc.property(fc.array(argument, { maxLength: 4 }), (args) => {
    const read = verdict(() => parseArguments(usage, args));
    if (read === "refused" || args.includes("--")) return;
    expect(() => parseArguments(usage, [...args, "--token=hunter2"])).toThrow(/^unknown option '--token'/);
  });
  fc.assert(property, few);
});
