import { networkModes } from "../../src/api/names.ts";
import type { StringMap } from "../../src/kube/types.ts";
import { flag, type Flags } from "./parse.ts";
import { amount, oneOf, orEmpty, resources } from "./values.ts";

// The flags that describe a slice or a virtual node.

const amountOf = (resource: string) => orEmpty((value) => amount(value, resource));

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

export const networkFlag = flag(
  oneOf(...networkModes),
  "mode",
  "the node's network: routed if pods on the two clusters reach each other, tunnel to have the agent carry their calls, none if no call may cross",
);
