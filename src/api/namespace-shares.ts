import { amountsOf, type Amounts } from "../kube/amounts.ts";
import type { StringMap } from "../kube/types.ts";
import { isDnsLabel } from "../kube/validation.ts";
import { InputError } from "../util/errors.ts";

/** By namespace, the percentage of the node that its pods may request together. `*` stands for each other namespace. */
export type NamespaceShares = ReadonlyMap<string, number>;

/** Reads `red=50%,*=20%`. */
export function parseShares(text: string, before: NamespaceShares = new Map()): NamespaceShares {
  const shares = new Map(before);
  for (const item of text.split(",")) {
    const [, namespace = "", percent] = /^\s*([^\s=]+)\s*=\s*(\d{1,3})%\s*$/.exec(item) ?? [];
    if ((namespace !== "*" && !isDnsLabel(namespace)) || Number(percent) > 100)
      throw new InputError(`${JSON.stringify(item)} is not a share; write one like red=50% or *=20%`);
    shares.set(namespace, Number(percent));
  }
  return shares;
}

export function percentFor(shares: NamespaceShares | undefined, namespace = ""): number | undefined {
  return shares?.get(namespace) ?? shares?.get("*");
}

/** Pods and devices come whole, so those round up: a share of one GPU would otherwise be none. */
export function shareOf(capacity: StringMap, percent: number): Amounts {
  const part = (name: string, amount: bigint): bigint => {
    const step = name === "cpu" ? 1n : 1000n;
    return ((amount * BigInt(percent) + step * 100n - 1n) / (step * 100n)) * step;
  };
  return new Map([...amountsOf(capacity)].map(([name, amount]) => [name, part(name, amount)]));
}
