import { PassThrough, Readable, Writable, type Duplex } from "node:stream";
import type {
  Channels,
  Command,
  ContainerUsage,
  PodAccess,
  Session,
  StreamKind,
  Usage,
} from "../../../src/backend/access.ts";
import { ApiError } from "../../../src/kube/errors.ts";
import type { Query } from "../../../src/kube/resources.ts";
import type { Pod } from "../../../src/kube/types.ts";
import { messageOf } from "../../../src/util/errors.ts";
import type { Live } from "../../../src/util/live.ts";
import { SendQueue } from "../../../src/util/send-queue.ts";
import { onAbort } from "../../../src/util/signals.ts";
import type { Calls, Capability, Chunk, Description } from "../protocol/messages.ts";
import { duplexOf, opened, send } from "../protocol/streams.ts";
import { podRefOf } from "./ensure-request.ts";
import type { PluginClient } from "./plugin-client.ts";

const capabilityFor: Record<StreamKind | "logs", [Capability, string]> = {
  logs: ["LOGS", "logs"],
  exec: ["EXEC", "exec"],
  attach: ["ATTACH", "attach"],
  portforward: ["PORT_FORWARD", "port-forward"],
};
const usageWithinMs = 7000;

/** Reaches pods through a plug-in's optional calls. */
export class PluginAccess implements PodAccess, Channels {
  readonly streams: Channels = this;
  readonly #client: PluginClient;
  readonly #node: string;
  readonly #description: Live<Description | undefined>;
  readonly #openWithinMs: number;

  constructor(client: PluginClient, node: string, description: Live<Description | undefined>, openWithinMs: number) {
    this.#openWithinMs = openWithinMs;
    this.#client = client;
    this.#node = node;
    this.#description = description;
  }

  check(kind: StreamKind | "logs"): void {
    const [capability, word] = capabilityFor[kind];
    if (!this.#description.value) throw new ApiError(503, { message: "this node's plug-in has not answered yet" });
    const { name, capabilities } = this.#description.value;
    if (capabilities.includes(capability)) return;
    throw new ApiError(400, { message: `${word} is not supported by this node's plug-in${name ? ` (${name})` : ""}` });
  }

  async logs(pod: Pod, options: Query, signal: AbortSignal): Promise<Readable> {
    this.check("logs");
    const isOn = (name: string): boolean => /^(true|1)$/i.test(String(options[name]));
    const number = (name: string): number | undefined => {
      if (options[name] === undefined) return undefined;
      if (/^\d+$/.test(String(options[name]))) return Math.min(Number(options[name]), 2 ** 32 - 1);
      throw new ApiError(400, { message: `${name} must be a whole number, 0 or more` });
    };
    const [seconds, limit] = [number("sinceSeconds"), number("limitBytes")];
    const call = this.#client.serverStream("Logs", {
      pod: podRefOf(this.#node, pod),
      container: String(options.container),
      follow: isOn("follow"),
      previous: isOn("previous"),
      timestamps: isOn("timestamps"),
      tailLines: number("tailLines"),
      sinceUnixMs:
        seconds === undefined ? Date.parse(String(options.sinceTime)) || undefined : Date.now() - seconds * 1000,
    });
    const chunks = await this.#open("Logs", call, signal);
    return readableOf(chunks, () => call.cancel(), limit);
  }

  async command(pod: Pod, { kind, ...command }: Command, signal: AbortSignal): Promise<Session> {
    this.check(kind);
    const name = kind === "exec" ? "Exec" : "Attach";
    const call = this.#client.bidiStream(name);
    call.write({ start: { pod: podRefOf(this.#node, pod), ...command } });
    const outputs = await this.#open(name, call, signal);
    const [stdout, stderr] = [new PassThrough(), new PassThrough()];
    const release = onAbort(signal, () => [stdout, stderr].forEach((stream) => stream.destroy()));
    onAbort(signal, () => call.cancel());

    const relay = async (): Promise<number> => {
      try {
        for await (const output of outputs) {
          if (output.stdout && command.stdout) await send(stdout, output.stdout);
          if (output.stderr && command.stderr) await send(stderr, output.stderr);
          if (output.exitCode !== undefined) return output.exitCode;
        }
        throw new Error("the plug-in ended the command without an exit code");
      } finally {
        release();
        call.cancel();
        for (const stream of [stdout, stderr]) stream.end();
      }
    };
    const exit = relay();
    exit.catch(() => {});
    const stdin = new Writable({
      write: (chunk: Buffer, _encoding, done) => void send(call, { stdin: chunk }).then(() => done()),
      final: (done) => void send(call, { closeStdin: true }).then(() => done()),
    });
    // While the plug-in is not reading, only the latest size is kept.
    const sizes = new SendQueue<{ width: number; height: number }>(async (queued) => {
      for (const resize of queued) await send(call, { resize });
    });
    return { stdin, stdout, stderr, exit, resize: (width, height) => sizes.add("", { width, height }) };
  }

  async forward(pod: Pod, port: number, signal: AbortSignal): Promise<Duplex> {
    this.check("portforward");
    const call = this.#client.bidiStream("PortForward");
    call.write({ start: { pod: podRefOf(this.#node, pod), port } });
    const chunks = await this.#open("PortForward", call, signal);
    return duplexOf(
      readableOf(chunks, () => call.cancel()),
      call,
      () => call.cancel(),
    );
  }

  async usage(wanted: readonly Pod[]): Promise<Usage> {
    if (!this.#description.value?.capabilities.includes("USAGE"))
      return { pods: [], failure: "usage is not supported by this node's plug-in" };
    try {
      const { containers } = await this.#client.call("Usage", { node: this.#node }, usageWithinMs);
      const byUid = new Map(
        wanted.map((pod) => [pod.metadata.uid, { pod, sampledAt: Date.now(), containers: [] as ContainerUsage[] }]),
      );
      for (const { podUid, container, cores, workingSetBytes } of containers) {
        if (Number.isFinite(cores) && cores >= 0)
          byUid.get(podUid)?.containers.push({ name: container, cores, workingSetBytes });
      }
      return { pods: [...byUid.values()].filter((each) => each.containers.length > 0) };
    } catch (error) {
      return { pods: [], failure: messageOf(error) };
    }
  }

  features(): Promise<string[]> {
    return Promise.resolve(["ExtendWebSocketsToKubelet"]);
  }

  /** A stream has no deadline, but its first reply has. */
  #open<Name extends keyof Calls>(
    name: Name,
    call: Readable & { cancel(): void },
    signal: AbortSignal,
  ): Promise<AsyncIterable<Calls[Name][1]>> {
    const timer = setTimeout(() => {
      call.destroy(this.#client.timeoutError(name));
      call.cancel();
    }, this.#openWithinMs);
    const explain = (error: unknown): Error => this.#client.explain(name, error);
    return opened<Calls[Name][1]>(call, signal, explain).finally(() => clearTimeout(timer));
  }
}

/** Unlike Readable.from, it can be destroyed while it waits for a quiet container. */
function readableOf(chunks: AsyncIterable<Chunk>, cancel: () => void, limit = Infinity): Readable {
  const source = chunks[Symbol.asyncIterator]();
  const next = async (): Promise<Buffer | null> => {
    while (limit > 0) {
      const reply = await source.next();
      if (reply.done) break;
      const data = reply.value.data.subarray(0, limit);
      limit -= data.length;
      if (data.length > 0) return data;
    }
    return null;
  };
  return new Readable({
    read() {
      next().then(
        (data) => this.push(data),
        (error: unknown) => this.destroy(error as Error),
      );
    },
    destroy(error, done) {
      cancel();
      done(error);
    },
  });
}
