import { amountsOf, excess, larger, quantitiesOf, total, type Quantities } from "../../kube/amounts.ts";
import type { StringMap } from "../../kube/types.ts";

/**
 * A node's capacity where the nodes of one slice ask for more than it grants: each gets the same fraction of what it
 * asks for, rounded down. Undefined where the node can have all of it. `all` includes the node itself.
 */
export function shareOf(
  own: Quantities | undefined,
  all: (Quantities | undefined)[],
  granted: Quantities,
): StringMap | undefined {
  const [asked, grant] = [amountsOf(own), amountsOf(granted)];
  const together = total(...all.map((each) => larger(amountsOf(each))));
  const short = excess(together, grant);
  if (![...asked.keys()].some((name) => short.has(name))) return undefined;
  const shares = [...asked].map(([name, amount]) => {
    const share = short.has(name) ? (amount * (grant.get(name) ?? 0n)) / (together.get(name) ?? 1n) : amount;
    return [name, name === "cpu" ? share : share - (share % 1000n)] as const;
  });
  return quantitiesOf(new Map(shares));
}
