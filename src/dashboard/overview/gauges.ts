import { amountsOf, type Amounts, type Quantities } from "../../kube/amounts.ts";
import type { Gauge } from "./views.ts";

const first = ["cpu", "memory", "pods"];
const byteUnits = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

/** Gives no amounts if a quantity is out of range, so that one bad object does not break the whole page. */
export function orNoAmounts(read: () => Amounts): Amounts {
  try {
    return read();
  } catch {
    return new Map();
  }
}

function amountText(resource: string, thousandths: bigint): string {
  const amount = Number(thousandths) / 1000;
  if (!/memory|storage|hugepages/.test(resource) || amount === 0) return `${amount}`;
  const power = Math.min(Math.max(Math.floor(Math.log2(amount) / 10), 0), byteUnits.length - 1);
  return `${Number((amount / 1024 ** power).toFixed(1))} ${byteUnits[power]}`;
}

/** A bar for each resource that is granted or used. */
export function gaugesOf(grant: Quantities | undefined, used: Amounts | undefined): Gauge[] {
  const granted = orNoAmounts(() => amountsOf(grant));
  const names = new Set([...granted, ...(used ?? [])].flatMap(([name, amount]) => (amount > 0n ? [name] : [])));
  const others = [...names].filter((name) => !first.includes(name)).sort();
  return [...first.filter((name) => names.has(name)), ...others].map((resource) => {
    const [whole, part] = [granted.get(resource) ?? 0n, used?.get(resource) ?? 0n];
    const fraction = part >= whole ? 1 : Number(part) / Number(whole);
    return {
      resource,
      granted: amountText(resource, whole),
      ...(used && { used: amountText(resource, part), fraction }),
    };
  });
}
