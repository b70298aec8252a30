import { InputError } from "./errors.ts";

const NANOSECONDS: Record<string, number> = { ns: 1, us: 1e3, µs: 1e3, μs: 1e3, ms: 1e6, s: 1e9, m: 6e10, h: 3.6e12 };
const TERM = /(\d+(?:\.\d*)?|\.\d+)(ns|[uµμm]s|[smh])/gy;
const MAX_NANOSECONDS = 2 ** 63;

/** A duration in Go's syntax, such as `1m30s`, in milliseconds. */
export function parseDuration(text: string): number {
  const refuse = (reason: string): InputError =>
    new InputError(
      `${JSON.stringify(text.slice(0, 40))} ${reason}; write numbers with the units ms, s, m or h, such as 30s or 1m30s`,
    );

  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") return 0;
  if (unsigned === "" || unsigned.replace(TERM, "") !== "") throw refuse("is not a duration");

  let nanoseconds = 0;
  for (const [, amount, unit = ""] of unsigned.matchAll(TERM)) {
    nanoseconds += Math.round(Number(amount) * (NANOSECONDS[unit] ?? 0));
  }
  if (nanoseconds >= MAX_NANOSECONDS) throw refuse("is too long a duration");
  return (text.startsWith("-") ? 0 - nanoseconds : nanoseconds) / 1e6;
}
