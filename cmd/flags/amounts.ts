import { checkAmount } from "../../src/kube/capacity.ts";
import type { StringMap } from "../../src/kube/types.ts";
import { flag, type Flags } from "./parse.ts";
import { orEmpty, resources } from "./values.ts";

const amountOf = (name: string) =>
  orEmpty((amount) => {
    checkAmount(name, amount);
    return amount;
  });

export const amountFlags = {
  cpu: flag(amountOf("cpu"), "amount", "the CPUs to ask for"),
  memory: flag(amountOf("memory"), "amount", "the memory to ask for"),
  pods: flag(amountOf("pods"), "n", "the number of pods to ask for"),
  resource: flag(resources, "name=amount", "any other resource, such as nvidia.com/gpu=2", ""),
};

export function amountsOf(flags: Flags<typeof amountFlags>): StringMap {
  const amounts = { ...flags.resource };
  for (const name of ["cpu", "memory", "pods"] as const) if (flags[name]) amounts[name] = flags[name];
  return amounts;
}
