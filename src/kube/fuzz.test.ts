import fc from "fast-check";
import { expect, test } from "vitest";
import { damaged, seeded, textOf, verdict } from "../../test/support/fuzz.ts";
import { parseDuration } from "../util/duration.ts";
import { splitLines } from "../util/lines.ts";
import { parseWatchLine } from "./client.ts";
import { ApiError } from "./errors.ts";
import { approximateQuantity, formatQuantity, parseQuantity } from "./quantity.ts";

const few = { ...seeded, numRuns: 300 };
const sign = fc.constantFrom("", "+", "-");
const digits = fc.string({ unit: fc.constantFrom(..."0123456789".split("")), minLength: 1, maxLength: 5 });
const decimal = fc
  .tuple(digits, digits)
  .chain(([whole, part]) => fc.constantFrom(whole, `${whole}.`, `.${part}`, `${whole}.${part}`));

test("any bytes give the lines that splitting the whole gives, wherever they are cut", () => {
  const bytes = fc.array(fc.oneof(fc.constantFrom(10, 13, 32, 0xc3, 0xa9, 0xf0), fc.nat(255)), { size: "medium" });
  const property = fc.property(bytes, fc.array(fc.nat(9)), (values, sizes) => {
    const whole = Buffer.from(values);
    const lines = [];
    const feed = splitLines((line) => lines.push(line));
    let at = 0;
    for (const size of [...sizes, whole.length]) feed(whole.subarray(at, (at += size)));
    const ended = whole.toString().split("\n").slice(0, -1);
    expect(lines).toEqual(ended.filter((line) => line.trim()));
  });
  fc.assert(property, few);
});

const awkward = textOf('"', "\\", "[", "]", "}", "é", "\n", ',"managedFields":[{"manager":"m"}]');
const fieldSet = fc.dictionary(awkward, fc.dictionary(awkward, fc.constant({}), { maxKeys: 2 }), { maxKeys: 2 });
const managedFields = fc.array(fc.record({ manager: awkward, fieldsV1: fieldSet }, { requiredKeys: [] }), {
  maxLength: 3,
});
const watchLine = fc
  .tuple(fc.constantFrom("ADDED", "MODIFIED", "DELETED", "BOOKMARK"), managedFields, awkward)
  .map(([type, managedFields, value]) => {
    const metadata = { name: "a", resourceVersion: "1", managedFields };
    return JSON.stringify({ type, object: { metadata, data: { password: `hunter2${value}` }, ports: [{ value }] } });
  });

test("a watch line reads as JSON does, less its managedFields", () => {
  const property = fc.property(watchLine, (line) => {
    const whole = JSON.parse(line);
    delete whole.object.metadata.managedFields;
    expect(parseWatchLine(line)).toEqual(whole);
  });
  fc.assert(property, few);
});

test("any other line gives an event that a cache can take, or an error that names the cause and quotes no data", () => {
  const any = fc.jsonValue({ maxDepth: 1 });
  const some = (fields) => fc.oneof({ arbitrary: fc.record(fields, { requiredKeys: [] }), weight: 5 }, any);
  const text = fc.oneof({ arbitrary: fc.constant("1"), weight: 3 }, any);
  const misshapen = some({
    type: fc.oneof(fc.constantFrom("ADDED", "BOOKMARK", "ERROR"), any),
    object: some({ metadata: some({ name: text, resourceVersion: text }), code: fc.constant(410) }),
  }).map((event) => JSON.stringify(event));
  const property = fc.property(fc.oneof(damaged(watchLine, awkward), misshapen), (line) => {
    let event;
    try {
      event = parseWatchLine(line);
    } catch (error) {
      if (!(error instanceof ApiError)) expect(error.message).toMatch(/^a watch sent [\w ]+$/);
      expect(error.message).not.toContain("hunter2");
      return;
    }
    expect(["ADDED", "MODIFIED", "DELETED", "BOOKMARK"]).toContain(event.type);
    expect(event.object.metadata.resourceVersion).toBeTypeOf("string");
    if (event.type !== "BOOKMARK") expect(event.object.metadata.name).toBeTypeOf("string");
  });
  fc.assert(property, seeded);
});

const factors = { "": 1, n: 1e-9, u: 1e-6, m: 1e-3, k: 1e3, M: 1e6, G: 1e9, T: 1e12, P: 1e15, E: 1e18 };
const suffixes = { ...factors, Ki: 2 ** 10, Mi: 2 ** 20, Gi: 2 ** 30, Ti: 2 ** 40, e2: 100, "E-4": 1e-4, "e+0": 1 };
const quantity = fc.tuple(sign, decimal, fc.constantFrom(...Object.keys(suffixes)));

test("a quantity has the value that floating point gives, rounded away from zero", () => {
  const property = fc.property(quantity, ([sign, number, suffix]) => {
    const [text, size] = [sign + number + suffix, Number(number) * suffixes[suffix]];
    const direction = sign === "-" ? -1 : 1;
    const [milli, slack] = [direction * Number(parseQuantity(text)), size * 1e-11];
    expect(milli).toBeGreaterThanOrEqual(size * 1000 - slack);
    expect(milli).toBeLessThan(size * 1000 + slack + 1);
    expect(Math.abs(direction * approximateQuantity(text) - size)).toBeLessThanOrEqual(1e-9 + slack);
  });
  fc.assert(property, seeded);
});

test("any text is refused as a quantity, or fits the pattern in Kubernetes' schemas and survives being written", () => {
  const pattern = /^[+-]?(\d+(\.\d*)?|\.\d+)([KMGTPE]i|[numkMGTPE]|[eE][+-]?(\d+(\.\d*)?|\.\d+))?$/;
  const pieces = textOf("0", "9", ".", "-", "+", "e", "E", "i", "K", "m", " ", "\n", "٣", "0x", "_", "Infinity");
  const valid = quantity.map((parts) => parts.join(""));
  const property = fc.property(fc.oneof(pieces, damaged(valid, pieces)), (text) => {
    const milli = verdict(() => parseQuantity(text));
    if (milli === "refused") return;
    expect(text.trim()).toMatch(pattern);
    if (milli < 10n ** 90n && milli > -(10n ** 90n)) expect(parseQuantity(formatQuantity(milli))).toBe(milli);
  });
  fc.assert(property, seeded);
});

const unitMs = { ns: 1e-6, us: 1e-3, µs: 1e-3, μs: 1e-3, ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Works by splitting the text, where the parser matches it. */
function durationByHand(text: string) {
  const unsigned = text.slice(+"+-".includes(text[0] ?? "x"));
  if (unsigned === "0") return 0;
  const [before, ...parts] = unsigned.split(/([\d.]+)/);
  if (before || parts.length === 0) return "refused";
  let ms = 0;
  for (let at = 0; at < parts.length; at += 2) ms += Number(parts[at]) * (unitMs[parts[at + 1]] ?? NaN);
  return ms < 2 ** 63 / 1e6 ? (text[0] === "-" ? -ms : ms) : "refused";
}

test("any text is the duration that a second reading makes of it, or both refuse it", () => {
  const term = fc.tuple(decimal, fc.constantFrom(...Object.keys(unitMs)));
  const valid = fc.tuple(sign, fc.array(term, { minLength: 1, maxLength: 4 })).map((parts) => parts.flat(2).join(""));
  const pieces = textOf("0", "999", ".", "-", "+", "s", "m", "h", "n", "d", "e", " ", "\n");
  const property = fc.property(fc.oneof(pieces, damaged(valid, pieces)), (text) => {
    const [got, want] = [verdict(() => parseDuration(text)), durationByHand(text)];
    if (got === "refused" || want === "refused") expect(got).toBe(want);
    else expect(Math.abs(got - want)).toBeLessThanOrEqual(1e-5 + Math.abs(want) * 1e-12);
  });
  fc.assert(property, seeded);
});
