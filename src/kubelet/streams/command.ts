import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Command, Session } from "../../backend/access.ts";
import type { Offer } from "../../http/streams/spdy.ts";
import type { Substream } from "../../http/streams/substream.ts";
import { messageOf } from "../../util/errors.ts";
import { openInTime, openWithinMs } from "../opening.ts";
import type { NumberedConnection } from "./numbered.ts";

/** In the order of their numbers on a WebSocket. */
const substreamNames = ["stdin", "stdout", "stderr", "error", "resize"] as const;
type SubstreamName = (typeof substreamNames)[number];
export type CommandSubstreams = Partial<Record<SubstreamName, Substream>>;

const mostSizeBytes = 1024;

function wanted({ stdin, stdout, stderr }: Command, resize: boolean): SubstreamName[] {
  return substreamNames.filter((name) => ({ stdin, stdout, stderr, error: true, resize })[name]);
}

export function numberedSubstreams(connection: NumberedConnection, command: Command): CommandSubstreams {
  const substreams: CommandSubstreams = {};
  for (const name of wanted(command, command.tty))
    substreams[name] = connection.substream(substreamNames.indexOf(name));
  // Some clients wait for an empty message before they send.
  (substreams.stdout ?? substreams.stderr ?? substreams.error)?.write(Buffer.alloc(0));
  return substreams;
}

/** Over SPDY the caller opens each substream by name. `substreams` resolves when all are there. */
export function offeredSubstreams(
  command: Command,
  protocol: string,
): { onOffer: (offer: Offer) => void; substreams: Promise<CommandSubstreams> } {
  const missing = new Set<string | undefined>(wanted(command, command.tty && !protocol.startsWith("v2.")));
  const found: CommandSubstreams = {};
  let onComplete: () => void;
  const substreams = new Promise<CommandSubstreams>((resolve, reject) => {
    const late = (): void => reject(new Error(`the caller did not open its streams: ${[...missing].join(", ")}`));
    const timer = setTimeout(late, openWithinMs).unref();
    onComplete = () => {
      clearTimeout(timer);
      resolve(found);
    };
  });
  const onOffer = (offer: Offer): void => {
    const name = offer.headers.get("streamtype");
    if (!missing.delete(name)) return;
    found[name as SubstreamName] = offer.accept();
    if (missing.size === 0) onComplete();
  };
  return { onOffer, substreams };
}

/** Runs a command to its end, and tells the caller how it went. */
export async function runCommand(
  { stdin, stdout, stderr, error, resize }: CommandSubstreams,
  protocol: string,
  open: (signal: AbortSignal) => Promise<Session>,
  signal: AbortSignal,
): Promise<void> {
  for (const substream of [stdout, stderr, error]) substream?.resume();
  let outcome: number | string;
  try {
    const session = await openInTime(signal, open);
    // A command need not read its input.
    session.stdin.on("error", () => stdin?.unpipe().resume());
    stdin?.once("close", () => session.stdin.end()).pipe(session.stdin);
    if (resize) followSizes(resize, session);
    const outputs = Promise.allSettled([relay(session.stdout, stdout), relay(session.stderr, stderr)]);
    outcome = await session.exit.catch(failureOf);
    stdin?.unpipe().resume();
    await outputs;
  } catch (cause) {
    outcome = failureOf(cause);
  }
  await error?.conclude(/^v[45]\./.test(protocol) ? JSON.stringify(statusOf(outcome)) : textOf(outcome));
  await Promise.all([stdin, stdout, stderr, resize].map(async (substream) => substream?.conclude()));
}

async function relay(output: Readable, substream: Substream | undefined): Promise<void> {
  if (substream) await pipeline(output, substream);
  else output.resume();
}

/** Sizes come as a series of flat JSON objects, cut anywhere. One that makes no sense is skipped. */
function followSizes(substream: Substream, session: Session): void {
  let held = "";
  substream.on("data", (data: Buffer) => {
    const objects = (held + data.toString("latin1")).split("}");
    held = objects.pop()?.slice(-mostSizeBytes) ?? "";
    for (const text of objects) {
      const width = Number(/"width"\s*:\s*(\d+)/i.exec(text)?.[1]);
      const height = Number(/"height"\s*:\s*(\d+)/i.exec(text)?.[1]);
      if (width <= 0xffff && height <= 0xffff) session.resize(width, height);
    }
  });
}

/** An empty text would pass for success. */
function failureOf(cause: unknown): string {
  return messageOf(cause) || "the command failed";
}

function textOf(outcome: number | string): string {
  if (typeof outcome === "string") return outcome;
  return outcome === 0 ? "" : `command terminated with non-zero exit code: ${outcome}`;
}

function statusOf(outcome: number | string): object {
  if (outcome === 0) return { metadata: {}, status: "Success" };
  const failure = { metadata: {}, status: "Failure", message: textOf(outcome) };
  if (typeof outcome === "string") return { ...failure, reason: "InternalError", code: 500 };
  // kubectl takes only a byte.
  const code = outcome > 0 && outcome < 256 ? outcome : 255;
  return { ...failure, reason: "NonZeroExitCode", details: { causes: [{ reason: "ExitCode", message: `${code}` }] } };
}
