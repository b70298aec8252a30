import { InputError } from "../util/errors.ts";
import { checkAmount } from "./capacity.ts";
import { formatQuantity, parseQuantity } from "./quantity.ts";
import type { Container, LimitRange, PodSpec, StringMap } from "./types.ts";
import { isQualifiedName } from "./validation.ts";

/** Thousandths of each resource. */
export type Amounts = ReadonlyMap<string, bigint>;
export type Quantities = Readonly<Record<string, string | number>>;

export function amountsOf(quantities: Quantities = {}): Amounts {
  return new Map(Object.entries(quantities).map(([name, quantity]) => [name, parseQuantity(quantity)]));
}

/** Throws unless a Node could advertise this. */
export function checkResource(name: string, amount: string | number): void {
  if (!isQualifiedName(name)) throw new InputError(`"${name}" is not a resource's name, such as cpu or nvidia.com/gpu`);
  checkAmount(name, `${amount}`);
}

export function spelled(name: string, amount: bigint): string {
  return formatQuantity(amount, /memory|storage|hugepages/.test(name));
}

export function quantitiesOf(amounts: Amounts): StringMap {
  return Object.fromEntries([...amounts].map(([name, amount]) => [name, spelled(name, amount)]));
}

function combine(all: readonly Amounts[], merge: (a: bigint, b: bigint) => bigint): Amounts {
  const result = new Map<string, bigint>();
  for (const amounts of all)
    for (const [name, amount] of amounts) result.set(name, merge(result.get(name) ?? 0n, amount));
  return result;
}

export const total = (...all: Amounts[]): Amounts => combine(all, (a, b) => a + b);

/** Never below zero. */
export const larger = (...all: Amounts[]): Amounts => combine(all, (a, b) => (a > b ? a : b));

export function negated(amounts: Amounts): Amounts {
  return new Map([...amounts].map(([name, amount]) => [name, -amount]));
}

/** The first, with no resource above what the second has of it, or below zero. */
export function capped(amounts: Amounts, limits: Amounts): Amounts {
  const cap = (amount: bigint, limit = amount): bigint => (limit < 0n ? 0n : limit < amount ? limit : amount);
  return new Map([...amounts].map(([name, amount]) => [name, cap(amount, limits.get(name))]));
}

/** How much more the first has than the second, of each resource of which it has more. */
export function excess(amounts: Amounts, over: Amounts): Amounts {
  return new Map(
    [...amounts]
      .map(([name, amount]) => [name, amount - (over.get(name) ?? 0n)] as const)
      .filter(([, more]) => more > 0n),
  );
}

/** What the scheduler charges a node for this pod. */
export function podRequests(spec: PodSpec, side: "requests" | "limits" = "requests"): Map<string, bigint> {
  const ofContainer = (container: Container): Amounts => amountsOf(container.resources?.[side]);

  let sidecars: Amounts = new Map();
  let startUpPeak: Amounts = new Map();
  for (const container of spec.initContainers ?? []) {
    // An init container runs beside the sidecars that were declared before it.
    const running = total(sidecars, ofContainer(container));
    if (container.restartPolicy === "Always") sidecars = running;
    startUpPeak = larger(startUpPeak, running);
  }
  const result = new Map(larger(total(sidecars, ...spec.containers.map(ofContainer)), startUpPeak));

  for (const [name, amount] of amountsOf(spec.resources?.[side])) {
    if (name === "cpu" || name === "memory" || name.startsWith("hugepages-")) result.set(name, amount);
  }
  for (const [name, amount] of amountsOf(spec.overhead)) {
    const before = result.get(name) ?? 0n;
    // No limit plus overhead is still no limit.
    if (side === "requests" || before > 0n) result.set(name, before + amount);
  }
  return result;
}

/** What a container that names no amount is given. The API server has filled in a default request from the limit. */
export function containerDefault(
  ranges: readonly LimitRange[],
  side: "requests" | "limits",
  name: string,
): string | undefined {
  return ranges
    .flatMap(({ spec }) => spec?.limits ?? [])
    .filter(({ type }) => type === "Container")
    .map((item) => item[side === "limits" ? "default" : "defaultRequest"]?.[name])
    .find(Boolean);
}
