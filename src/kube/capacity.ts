import { InputError } from "../util/errors.ts";
import { parseQuantity } from "./quantity.ts";
import type { StringMap } from "./types.ts";

/** The size of a node that nothing else sizes. It equals the grant of a ResourceSlice that asks for nothing. */
export const defaultCapacity: Readonly<StringMap> = {
  cpu: "4",
  memory: "8Gi",
  pods: "110",
  "ephemeral-storage": "20Gi",
};

/** Throws unless a node can have this much of the resource. */
export function checkAmount(name: string, amount: string): void {
  const thousandths = parseQuantity(amount);
  if (thousandths < 0n) throw new InputError(`${name}=${amount} is negative; give 0 or more`);
  const inBytes = /^(memory|ephemeral-storage|hugepages-.+)$/.test(name.replace(/^(requests|limits)\./, ""));
  // 1.1Gi is no whole number of bytes, and is meant. 512m is a slip for 512Mi.
  if (thousandths % 1000n === 0n || /(^|\.)cpu$/.test(name) || (inBytes && amount.endsWith("i"))) return;
  throw new InputError(`${name}=${amount} is a fraction; give a whole amount${inBytes ? ", such as 512Mi" : ""}`);
}

export function hasResources(capacity: StringMap): boolean {
  return parseQuantity(capacity.cpu ?? 0) > 0n && parseQuantity(capacity.memory ?? 0) > 0n;
}
