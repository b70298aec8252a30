import type { Writable } from "node:stream";
import grpc, { type sendUnaryData, type ServerUnaryCall, type UntypedServiceImplementation } from "@grpc/grpc-js";
import { messageOf } from "../../../src/util/errors.ts";
import { childOf } from "../../../src/util/signals.ts";
import {
  protocolVersion,
  type Calls,
  type CommandStart,
  type ForwardStart,
  type PodRef,
} from "../protocol/messages.ts";
import { NotFound, Refusal, type Provider } from "./plugin.ts";
import type { PodTable } from "./pod-table.ts";
import { Malformed, nodeOf, orderOf, podOf } from "./requests.ts";
import { forward, runCommand, sendChunks, readStart, type BidiStream } from "./streams.ts";

type Request<Name extends keyof Calls> = Calls[Name][0];
type ServerStream<Name extends keyof Calls> = Writable & { request: Request<Name> };

const capabilityOfMethod = {
  logs: "LOGS",
  exec: "EXEC",
  attach: "ATTACH",
  portForward: "PORT_FORWARD",
  usage: "USAGE",
} as const;

class Unsupported extends Error {}

/** The service's calls, answered by a provider once `started` has resolved. `closed` ends the streams. */
export function callsOf(
  provider: Provider,
  table: PodTable,
  started: Promise<unknown>,
  closed: AbortSignal,
): UntypedServiceImplementation {
  const lastTaskByUid = new Map<string, Promise<unknown>>();

  /** Runs the task after all earlier ones for the same pod. */
  function runInOrder(uid: string, call: { cancelled: boolean }, task: () => unknown): Promise<object> {
    // Skip a cancelled call: the agent may have sent newer data since.
    const run = async (): Promise<object> => (call.cancelled || (await task()), {});
    const result = (lastTaskByUid.get(uid) ?? Promise.resolve()).then(run);
    const last = result
      .catch(() => {})
      .then(() => lastTaskByUid.get(uid) === last && lastTaskByUid.delete(uid)) as Promise<unknown>;
    lastTaskByUid.set(uid, last);
    return result;
  }

  function existingPod(request: { pod: PodRef | null }): PodRef {
    const ref = podOf(request);
    if (!table.has(ref)) throw new NotFound(`pod "${ref.name}" does not exist`);
    return ref;
  }

  function method<Name extends keyof typeof capabilityOfMethod>(name: Name): NonNullable<Provider[Name]> {
    const found = provider[name];
    if (!found) throw new Unsupported(`${capabilityOfMethod[name]} is not supported by this plug-in`);
    return found.bind(provider) as NonNullable<Provider[Name]>;
  }

  const unary =
    <Name extends keyof Calls>(answer: (call: ServerUnaryCall<Request<Name>, unknown>) => Promise<Calls[Name][1]>) =>
    (call: ServerUnaryCall<Request<Name>, unknown>, done: sendUnaryData<unknown>): void =>
      void started
        .then(() => answer(call))
        .then(
          (reply) => done(null, reply),
          (error: unknown) => done(statusOf(error)),
        );

  const streaming =
    <Call extends Writable>(run: (call: Call, signal: AbortSignal) => Promise<void>) =>
    (call: Call): void => {
      const ended = childOf(closed);
      call.on("cancelled", () => ended.abort()).on("close", () => ended.abort());
      void started
        .then(() => run(call, ended.signal))
        .then(
          () => call.end(),
          (error: unknown) => call.emit("error", statusOf(error)),
        );
    };

  const command = (name: "exec" | "attach") =>
    streaming<BidiStream>(async (call, signal) => {
      const [begin, start] = [method(name), await readStart<CommandStart>(call, signal)];
      const ref = existingPod(start);
      await runCommand(call, start, (terminal) => begin(ref, terminal, signal), signal);
    });

  return {
    Describe: unary<"Describe">(async () => {
      const { name, capabilities = [], capacity, namespaces = [], ...platform } = await provider.describe();
      const methods = Object.entries(capabilityOfMethod).filter(
        ([each]) => provider[each as keyof typeof capabilityOfMethod],
      );
      return {
        protocolVersion,
        name,
        capabilities: [...methods.map(([, capability]) => capability), ...capabilities],
        capacity: { ...capacity },
        namespaces: [...namespaces],
        operatingSystem: platform.operatingSystem ?? "",
        architecture: platform.architecture ?? "",
      };
    }),

    EnsurePod: unary<"EnsurePod">((call) => {
      const order = orderOf(call.request);
      return runInOrder(order.ref.uid, call, () => {
        if (call.request.existingOnly) existingPod(call.request);
        if (table.refOf(order.ref.uid) && !table.has(order.ref)) throw new Refusal("another pod has this UID");
        return provider.ensurePod(order);
      });
    }),

    DeletePod: unary<"DeletePod">((call) => {
      const ref = podOf(call.request);
      return runInOrder(ref.uid, call, async () => {
        try {
          if (table.has(ref)) await provider.deletePod(ref, Math.max(1, call.request.graceSeconds));
        } catch (error) {
          if (!(error instanceof NotFound)) throw error;
          table.removed(ref);
        }
      });
    }),

    WatchPods: streaming<ServerStream<"WatchPods">>((call, signal) => {
      table.watch(nodeOf(call.request), call, signal);
      // Only the agent, or the end of the server, ends a watch.
      return new Promise(() => {});
    }),

    Logs: streaming<ServerStream<"Logs">>(async (call, signal) => {
      const { pod, ...options } = call.request;
      await sendChunks(call, await method("logs")(existingPod({ pod }), options, signal), signal);
    }),

    Exec: command("exec"),
    Attach: command("attach"),

    PortForward: streaming<BidiStream>(async (call, signal) => {
      const connect = method("portForward");
      const start = await readStart<ForwardStart>(call, signal);
      if (start.port < 1 || start.port > 65_535) throw new Malformed(`${start.port} is not a port`);
      await forward(call, await connect(existingPod(start), start.port, signal), signal);
    }),

    Usage: unary<"Usage">(async ({ request }) => {
      const all = await method("usage")(nodeOf(request));
      return { containers: all.filter(({ podUid }) => table.refOf(podUid)?.node === request.node) };
    }),
  };
}

const codes = [
  [Refusal, grpc.status.FAILED_PRECONDITION],
  [NotFound, grpc.status.NOT_FOUND],
  [Malformed, grpc.status.INVALID_ARGUMENT],
  [Unsupported, grpc.status.UNIMPLEMENTED],
] as const;

function statusOf(error: unknown): { code: grpc.status; details: string } {
  const code = codes.find(([kind]) => error instanceof kind)?.[1] ?? grpc.status.INTERNAL;
  const message = error instanceof Error || typeof error === "string" ? messageOf(error) : "the plug-in has failed";
  // The message goes into a header, so it must be short and valid UTF-8.
  return { code, details: Buffer.from(message).toString("utf8", 0, 2000) };
}
