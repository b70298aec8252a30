import * as z from "zod/mini";
import type { Order } from "../grpc/sdk/plugin.ts";

// A pod's order.json and progress.json. Every later release must read them. Times are milliseconds since 1970.

// Of the Kubernetes objects, no more is demanded than the SDK has demanded before they were stored.
const kubeObject = z.object({ metadata: z.custom((value) => typeof value === "object" && value !== null) });

const order = z.object({
  ref: z.object({ node: z.string(), namespace: z.string(), name: z.string(), uid: z.string() }),
  pod: z.extend(kubeObject, { spec: z.object({ containers: z.array(z.unknown()).check(z.minLength(1)) }) }),
  configMaps: z.array(kubeObject),
  secrets: z.array(kubeObject),
  projectedFiles: z.array(z.object({ volume: z.string(), path: z.string(), content: z.string() })),
  held: z.boolean(),
  nodeAddress: z.string(),
  apiServer: z.optional(z.object({ host: z.string(), port: z.number() })),
});

/** Checks the value and leaves it whole, since parsing would drop the fields that the schema does not name. */
export function isOrder(value: unknown): value is Order {
  return order.safeParse(value).success;
}

const launch = z.object({
  env: z.array(z.tuple([z.string(), z.string()])),
  cwd: z.string(),
  user: z.optional(z.object({ uid: z.int(), gid: z.int() })),
});

const end = z.object({ code: z.int(), reason: z.string(), message: z.optional(z.string()), at: z.number() });

const run = z.object({
  id: z.string().check(z.regex(/^[\da-f]+$/)),
  startedAt: z.number(),
  /** The wrapper, which leads the process group. Absent if the command could not be started. */
  leader: z.optional(z.object({ pid: z.int().check(z.gt(1)), birth: z.string() })),
  /** For exec, probes and hooks. Dropped at the end. */
  launch: z.optional(launch),
  /** Each is set only where the container has the hook or the probe. */
  postStarted: z.optional(z.boolean()),
  started: z.optional(z.boolean()),
  ready: z.optional(z.boolean()),
  stop: z.optional(z.object({ killAt: z.number(), signalled: z.optional(z.boolean()), fault: z.optional(z.string()) })),
  end: z.optional(end),
});

const container = z.object({
  name: z.string(),
  restarts: z.int(),
  /** Restarts since the last long run, which set the back-off. */
  crashes: z.int(),
  run: z.optional(run),
  previous: z.optional(run),
});

export const progress = z.object({
  startedAt: z.number(),
  /** Set once the pod is ending, by itself or by deletion. */
  killAt: z.optional(z.number()),
  deleted: z.optional(z.boolean()),
  containers: z.array(container),
});

export type Launch = z.infer<typeof launch>;
export type End = z.infer<typeof end>;
export type Run = z.infer<typeof run>;
export type ContainerRecord = z.infer<typeof container>;
export type Progress = z.infer<typeof progress>;
