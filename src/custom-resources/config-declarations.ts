import type { Declarations, DeclaredDevices, DeclaredPool } from "../api/pools.ts";
import { isVirtualNodesOwn } from "../api/names.ts";
import { checkResource } from "../kube/amounts.ts";
import { digest } from "../kube/objects.ts";
import { formatQuantity, parseQuantity } from "../kube/quantity.ts";
import type { Device, Taint } from "../kube/types.ts";
import { isDnsSubdomain, isLabelValue, isQualifiedName } from "../kube/validation.ts";
import type { Field } from "./config-field.ts";

type Attribute = NonNullable<Device["attributes"]>[string];

const mostDevices = 4096;
/** Kubernetes allows a device 32 attributes and capacities together, and one names its class. */
const mostProperties = 31;
const resourceName = /^(cpu|memory|pods|ephemeral-storage|hugepages-.+|.+\/.+)$/;
const propertyName = /^([a-z0-9.-]{1,63}\/)?[A-Za-z_]\w{0,31}$/;

/** Reads `pools:` and `devices:`, whose shape has been checked. */
export function readDeclarations(root: Field): Declarations {
  // Sections that twinlet does not know are let through, and these two must not pass for such.
  const misplaced = ["sync", "agent"].flatMap((above) => ["pools", "devices"].map((key) => root.at(above).at(key)));
  const first = misplaced.find(({ exists }) => exists);
  if (first) throw first.error("is misplaced; it belongs at the top, with no indentation");

  const pools = root.at("pools").fields().map(readPool);
  const seen = new Map<string, Field>();
  const devices = root
    .at("devices")
    .items()
    .map((entry) => {
      const read = readDevices(entry);
      const same = seen.get(digest({ ...read, count: 0 }));
      if (same) throw entry.error(`is the same kind of device as line ${same.line}; add up their counts`);
      const meant = pools.filter(({ value }) => value.toLowerCase() === read.pool?.toLowerCase());
      if (meant[0] && !meant.some(({ value }) => value === read.pool))
        throw entry.at("pool").error(`is not a declared pool; did you mean ${meant[0].value}?`);
      seen.set(digest({ ...read, count: 0 }), entry);
      return read;
    });
  return { pools, devices };
}

function readPool(entry: Field): DeclaredPool {
  if (!isLabelValue(entry.key))
    throw entry.error("is not a label's value; name a pool by its value of --node-per-label");
  const labels = mapOf(entry.at("labels"), (field) => {
    if (isVirtualNodesOwn(field.key)) throw field.error("is a label that a virtual node has of its own; remove it");
    return checkLabel(field, field.key, labelText(field));
  });
  const capacity = mapOf(entry.at("capacity"), (field) => {
    const amount = scalarText(field);
    if (!resourceName.test(field.key))
      throw field.error("is not a resource of a node; write cpu, memory, pods or a name like nvidia.com/gpu");
    field.read(() => checkResource(field.key, amount), "cannot be used: ");
    return amount;
  });
  const taints = entry
    .at("taints")
    .items()
    .map((field): Taint => {
      const [key, value] = [field.at("key").text, field.at("value").exists ? labelText(field.at("value")) : ""];
      return { key, ...(checkLabel(field, key, value) && { value }), effect: field.at("effect").text };
    });
  return { value: entry.key, labels, taints, capacity: entry.at("capacity").exists ? capacity : undefined };
}

function readDevices(entry: Field): DeclaredDevices {
  const nameAt = (key: string, longest: number): string => {
    const field = entry.at(key);
    if (isDnsSubdomain(field.text) && field.text.length <= longest) return field.text;
    throw field.error(`is not a ${key}'s name; write one like gpu.example.com`);
  };
  const count = Number(scalarText(entry.at("count")));
  if (!Number.isInteger(count) || count < 1 || count > mostDevices)
    throw entry.at("count").error(`is not a whole number from 1 to ${mostDevices}`);
  const properties = [...entry.at("attributes").fields(), ...entry.at("capacity").fields()];
  if (properties.length > mostProperties)
    throw entry.error(`has more than ${mostProperties} attributes and capacities`);
  const misnamed = properties.find(({ key }) => !propertyName.test(key));
  if (misnamed) throw misnamed.error('is not a name that a device can have; use up to 32 letters, digits and "_"');

  const amountOf = (field: Field): { value: string } => {
    const text = scalarText(field);
    return {
      value: formatQuantity(
        field.read(() => parseQuantity(text), "cannot be used: "),
        text.endsWith("i"),
      ),
    };
  };
  return {
    className: nameAt("class", 253),
    driver: nameAt("driver", 63),
    pool: entry.at("pool").exists ? labelText(entry.at("pool")) : undefined,
    count,
    attributes: mapOf(entry.at("attributes"), readAttribute),
    capacity: entry.at("capacity").exists ? mapOf(entry.at("capacity"), amountOf) : undefined,
  };
}

function readAttribute(field: Field): Attribute {
  const value = field.plain();
  if (typeof value === "boolean") return { bool: value };
  if (Number.isSafeInteger(value)) return { int: value as number };
  if (typeof value === "string" && Buffer.byteLength(value) <= 64) return { string: value };
  const version = field.at("version").text;
  if (/^\d+\.\d+\.\d+([-+][\w.+-]+)?$/.test(version) && field.fields().length === 1) return { version };
  throw field.error("is not text of up to 64 bytes, a whole number, true, false or {version: 1.2.3}");
}

function checkLabel(field: Field, key: string, value: string): string {
  if (!isQualifiedName(key)) throw field.error("has no valid key; write one like team or example.com/team");
  if (!isLabelValue(value)) throw field.error('has no valid value; use up to 63 letters, digits, "-", "_" and "."');
  return value;
}

/** YAML would read 12.10 as 12.1, and 007 as 7. */
function labelText(field: Field): string {
  if (field.type === "number") throw field.error("is a number; put it in quotes");
  return scalarText(field);
}

function scalarText(field: Field): string {
  if (["string", "number", "boolean"].includes(field.type)) return String(field.plain());
  throw field.error(field.exists ? "is not a single value" : "is empty; give it a value");
}

function mapOf<T>(field: Field, read: (entry: Field) => T): Record<string, T> {
  return Object.fromEntries(field.fields().map((entry) => [entry.key, read(entry)]));
}
