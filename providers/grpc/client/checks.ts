import * as z from "zod/mini";
import { checkAmount } from "../../../src/kube/capacity.ts";
import type { PodStatus } from "../../../src/kube/types.ts";
import { isDnsLabel, isQualifiedName } from "../../../src/kube/validation.ts";
import { InputError } from "../../../src/util/errors.ts";
import { protocolVersion, type Description } from "../protocol/messages.ts";

// What a plug-in sends is checked as far as the agent reads it. The API server checks the rest.

const largestStatusBytes = 256 << 10;
const time = z.optional(z.nullable(z.iso.datetime({ offset: true })));
const text = z.optional(z.string());
const address = z.union([z.ipv4(), z.ipv6()]);

const state = z.optional(
  z.looseObject({
    waiting: z.optional(z.looseObject({ reason: text, message: text })),
    running: z.optional(z.looseObject({ startedAt: time })),
    terminated: z.optional(z.looseObject({ exitCode: z.int32(), reason: text, startedAt: time, finishedAt: time })),
  }),
);

const containers = z.optional(
  z.array(
    z.looseObject({
      name: z.string(),
      ready: z.optional(z.boolean()),
      restartCount: z.optional(z.int32().check(z.gte(0))),
      state,
      lastState: state,
      volumeMounts: z.optional(z.array(z.looseObject({ name: z.string() }))),
    }),
  ),
);

const podStatus = z.looseObject({
  phase: z.optional(z.enum(["Pending", "Running", "Succeeded", "Failed", "Unknown"])),
  reason: text,
  message: text,
  startTime: time,
  observedGeneration: z.optional(z.int()),
  podIP: z.optional(address),
  podIPs: z.optional(z.array(z.object({ ip: address }))),
  conditions: z.optional(
    z.array(
      z.looseObject({ type: z.string(), status: z.enum(["True", "False", "Unknown"]), lastTransitionTime: time }),
    ),
  ),
  initContainerStatuses: containers,
  containerStatuses: containers,
  ephemeralContainerStatuses: containers,
});

/** The status, or what is wrong with it. */
export function parseStatus(json: string): PodStatus | string {
  if (json.length > largestStatusBytes) return "it is larger than 256 KiB";
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch {
    return "it is not JSON";
  }
  const [issue] = podStatus.safeParse(value).error?.issues ?? [];
  return issue ? `${issue.path.join(".") || "the whole"} is not valid` : (value as PodStatus);
}

export function checkDescription(description: Description): void {
  const { capacity, namespaces, operatingSystem, architecture } = description;
  if (description.protocolVersion !== protocolVersion)
    throw new Error(
      `the plug-in speaks protocol version ${description.protocolVersion}, and this agent ${protocolVersion}`,
    );
  try {
    for (const [name, amount] of Object.entries(capacity)) {
      if (!isQualifiedName(name)) throw new InputError(`${JSON.stringify(name)} is not a resource's name`);
      checkAmount(name, amount);
    }
    const invalid = [...namespaces, operatingSystem || "linux", architecture || "amd64"].find(
      (name) => !isDnsLabel(name),
    );
    if (invalid !== undefined) throw new InputError(`${JSON.stringify(invalid)} is not a valid name`);
  } catch (error) {
    throw error instanceof InputError ? new Error(`the plug-in's description is not valid: ${error.message}`) : error;
  }
}
