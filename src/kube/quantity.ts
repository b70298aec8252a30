import { InputError } from "../util/errors.ts";

const QUANTITY = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:([KMGTPE]i)|([numkMGTPE])|[eE]([+-]?\d+))?$/;
const BINARY_SUFFIXES = ["", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei"];
const DECIMAL_SUFFIXES = ["n", "u", "m", "", "k", "M", "G", "T", "P", "E"];
// The API server clamps quantities with a binary suffix to an int64.
const MAX_BINARY = 2n ** 63n - 1n;
// Exact arithmetic on "1e999999999" would stall the process.
const MAX_DIGITS = 100;

/** A Kubernetes quantity in thousandths, exactly. Anything finer rounds away from zero, as in Kubernetes. */
export function parseQuantity(text: string | number): bigint {
  return parseScaled(text, 3);
}

/** For measurements, which come in billionths and need not be exact. */
export function approximateQuantity(text: string): number {
  return Number(parseScaled(text, 9)) / 1e9;
}

function parseScaled(text: string | number, decimals: number): bigint {
  const written = String(text).trim();
  const refuse = (reason: string): InputError =>
    new InputError(
      `${JSON.stringify(written.slice(0, 40))} ${reason}; write a number with an optional suffix, such as 2, 500m or 16Gi`,
    );

  const match = QUANTITY.exec(written);
  if (!match) throw refuse("is not a quantity");
  const [, sign, whole = "", fraction = "", binarySuffix = "", decimalSuffix = "", exponent] = match;
  const powerOfTen = exponent ? Number(exponent) : DECIMAL_SUFFIXES.indexOf(decimalSuffix) * 3 - 9;
  if (Math.abs(powerOfTen) > MAX_DIGITS || written.length > MAX_DIGITS) throw refuse("is out of range");

  const digits = BigInt(whole + fraction) * 1024n ** BigInt(BINARY_SUFFIXES.indexOf(binarySuffix));
  const exact = scaleRoundingUp(digits, powerOfTen + decimals - fraction.length);
  const largest = MAX_BINARY * 10n ** BigInt(decimals);
  const scaled = binarySuffix && exact > largest ? largest : exact;
  return sign === "-" ? -scaled : scaled;
}

function scaleRoundingUp(value: bigint, powerOfTen: number): bigint {
  const factor = 10n ** BigInt(Math.abs(powerOfTen));
  return powerOfTen >= 0 ? value * factor : (value + factor - 1n) / factor;
}

/** The spelling that the API server stores unchanged, so that what we wrote compares equal to what we read back. */
export function formatQuantity(milli: bigint, binary: boolean = false): string {
  if (milli === 0n) return "0";
  return binary && milli % 1_024_000n === 0n
    ? withLargestSuffix(milli / 1000n, 1024n, BINARY_SUFFIXES)
    : withLargestSuffix(milli, 1000n, DECIMAL_SUFFIXES.slice(DECIMAL_SUFFIXES.indexOf("m")));
}

function withLargestSuffix(value: bigint, base: bigint, [suffix, ...larger]: readonly string[]): string {
  return larger.length > 0 && value % base === 0n ? withLargestSuffix(value / base, base, larger) : `${value}${suffix}`;
}
