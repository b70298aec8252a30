import { PassThrough, Readable, Writable, type Duplex } from "node:stream";
import { duplexOf, opened, send } from "./streams.ts";
import { ApiError, messageOf } from "../../src/kube/errors.ts";
import type { Live } from "../../src/kube/live.ts";
import type { Query } from "../../src/kube/resources.ts";
import { onAbort } from "../../src/kube/signals.ts";
import type { Pod } from "../../src/kube/types.ts";
import type { Channels, Command, PodAccess, Session, StreamKind, Usage } from "../../src/pods/access.ts";
import type { Link } from "./link.ts";
import type { Capability, Chunk, CommandOutput, Description, PodRef } from "./messages.ts";

const needed: Record<StreamKind | "logs", [Capability, string]> = {
  logs: ["LOGS", "logs"],
  exec: ["EXEC", "exec"],
  attach: ["ATTACH", "attach"],
  portforward: ["PORT_FORWARD", "port-forward"],
};
const usageWithinMs = 7000;

/** Reaches pods through a plug-in's optional calls. */
export class PluginAccess implements PodAccess, Channels {
  readonly streams: Channels = this;
  readonly #link: Link;
  readonly #node: string;
  readonly #description: Live<Description | undefined>;

  constructor(link: Link, node: string, description: Live<Description | undefined>) {
    this.#link = link;
    this.#node = node;
    this.#description = description;
  }

  check(kind: StreamKind | "logs"): void {
    const [capability, word] = needed[kind];
    const { name, capabilities = [] } = this.#description.value ?? {};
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
    const call = this.#link.listen("Logs", {
      pod: this.#ref(pod),
      container: String(options.container),
      follow: isOn("follow"),
      previous: isOn("previous"),
      timestamps: isOn("timestamps"),
      tailLines: number("tailLines"),
      sinceUnixMs:
        seconds === undefined ? Date.parse(String(options.sinceTime)) || undefined : Date.now() - seconds * 1000,
    });
    const chunks = await opened<Chunk>(call, signal, (error) => this.#link.explain("Logs", error));
    return readableOf(chunks, () => call.cancel(), limit);
  }

  async command(pod: Pod, { kind, ...command }: Command, signal: AbortSignal): Promise<Session> {
    this.check(kind);
    const name = kind === "exec" ? "Exec" : "Attach";
    const call = this.#link.talk(name);
    call.write({ start: { pod: this.#ref(pod), ...command } });
    const outputs = await opened<CommandOutput>(call, signal, (error) => this.#link.explain(name, error));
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
    return { stdin, stdout, stderr, exit, resize: (width, height) => void send(call, { resize: { width, height } }) };
  }

  async forward(pod: Pod, port: number, signal: AbortSignal): Promise<Duplex> {
    this.check("portforward");
    const call = this.#link.talk("PortForward");
    call.write({ start: { pod: this.#ref(pod), port } });
    const chunks = await opened<Chunk>(call, signal, (error) => this.#link.explain("PortForward", error));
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
      const { containers } = await this.#link.call("Usage", { node: this.#node }, usageWithinMs);
      const sound = containers.filter(({ cores }) => Number.isFinite(cores) && cores >= 0);
      const pods = wanted.map((pod) => ({
        pod,
        sampledAt: Date.now(),
        containers: sound
          .filter(({ podUid }) => podUid === pod.metadata.uid)
          .map(({ container, cores, workingSetBytes }) => ({ name: container, cores, workingSetBytes })),
      }));
      return { pods: pods.filter((each) => each.containers.length > 0) };
    } catch (error) {
      return { pods: [], failure: messageOf(error) };
    }
  }

  features(): Promise<string[]> {
    return Promise.resolve(["ExtendWebSocketsToKubelet"]);
  }

  #ref({ metadata: { namespace = "", name, uid = "" } }: Pod): PodRef {
    return { node: this.#node, namespace, name, uid };
  }
}

function readableOf(chunks: AsyncIterable<Chunk>, cancel: () => void, limit = Infinity): Readable {
  async function* bytes(): AsyncIterable<Buffer> {
    for await (const { data } of chunks) {
      if (data.length > 0) yield data.subarray(0, limit);
      if ((limit -= data.length) <= 0) return;
    }
  }
  // Destroying a stream waits for its generator, which may be waiting for a quiet container.
  const readable = Readable.from(bytes(), { objectMode: false });
  const destroy = readable._destroy.bind(readable);
  readable._destroy = (error, done) => {
    cancel();
    destroy(error, done);
  };
  return readable;
}
