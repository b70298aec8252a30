import { basename } from "node:path";
import manifest from "../package.json" with { type: "json" };
import { messageOf } from "../src/kube/errors.ts";
import { InputError } from "../src/kube/input-error.ts";
import { HelpShown } from "./flags/parse.ts";
import { wordFirst } from "./flags/sub-verbs.ts";
import { preferSmallMemory } from "./memory.ts";

interface Verb {
  readonly summary: string;
  /** Loaded on use, so that the agent's memory holds none of the others. */
  readonly load: () => Promise<{ run(args: string[], stop: AbortSignal): Promise<void> }>;
}

const verbs = new Map<string, Verb>([
  ["agent", { summary: "make another cluster appear as a node of this one", load: () => import("./agent.ts") }],
  ["controller", { summary: "run the control plane of one cluster", load: () => import("./controller.ts") }],
  ["peer", { summary: "peer with a provider, and get a node for it", load: () => import("./peer.ts") }],
  ["unpeer", { summary: "end a peering, and take away all that it made", load: () => import("./unpeer.ts") }],
  [
    "authenticate",
    { summary: "get a credential from a provider, and no node", load: () => import("./authenticate.ts") },
  ],
  ["create", { summary: "make a resourceslice or a virtualnode", load: () => import("./create.ts") }],
  ["offload", { summary: "extend namespaces to providers", load: () => import("./offload.ts") }],
  ["unoffload", { summary: "take namespaces back from providers", load: () => import("./unoffload.ts") }],
  ["info", { summary: "show this cluster's peerings", load: () => import("./info.ts") }],
  ["cordon", { summary: "refuse new pods of a tenant or a resourceslice", load: () => import("./cordon.ts") }],
  ["uncordon", { summary: "accept them again", load: () => import("./uncordon.ts") }],
  ["drain", { summary: "remove all that a tenant runs here", load: () => import("./drain.ts") }],
  ["activate", { summary: "serve a cordoned or drained tenant again", load: () => import("./activate.ts") }],
  ["doctor", { summary: "check what an agent needs, and say what to fix", load: () => import("./doctor.ts") }],
  ["remove", { summary: "drain a virtual node and take away all that it made", load: () => import("./remove.ts") }],
]);

const help = `Usage: twinlet <command> [flags]

Commands:
${[...verbs].map(([name, { summary }]) => `  ${name.padEnd(14)}${summary}`).join("\n")}

"twinlet <command> --help" lists a command's flags. "twinlet --version" prints the version.
`;

async function main(program: string, args: string[]): Promise<void> {
  const [name = "--help", ...rest] = basename(program) === "virtual-kubelet" ? ["agent", ...args] : wordFirst(args);
  if (name === "help" && rest[0]) return main(program, [...rest, "--help"]);
  if (["help", "--help", "-h"].includes(name)) return void process.stdout.write(help);
  if (["version", "--version"].includes(name)) return void process.stdout.write(`${manifest.version}\n`);
  const verb = verbs.get(name === "auth" ? "authenticate" : name);
  if (!verb)
    throw new InputError(`unknown command ${JSON.stringify(name)}; the commands are ${[...verbs.keys()].join(", ")}`);

  // A second signal finds no handler, and ends the process at once.
  const stop = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop.abort(new Error("interrupted")));
  preferSmallMemory();
  await (await verb.load()).run(rest, stop.signal);
}

// Whoever reads our output may go away first, as `head` does.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

try {
  await main(process.argv[1] ?? "", process.argv.slice(2));
} catch (error) {
  if (!(error instanceof HelpShown)) {
    const isBug = error instanceof TypeError || error instanceof ReferenceError;
    process.stderr.write(`twinlet: ${isBug ? error.stack : messageOf(error).replace(/\s*\p{Cc}+\s*/gu, " ")}\n`);
    process.exitCode = error instanceof InputError ? 2 : 1;
  }
}
// A connection attempt that is still under way must not keep a finished command alive.
setTimeout(() => process.exit(), 200).unref();
