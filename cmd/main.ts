import { basename } from "node:path";
import manifest from "../package.json" with { type: "json" };
import { InputError, messageOf } from "../src/util/errors.ts";
import { HelpShown } from "./flags/parse.ts";
import { wordFirst } from "./flags/sub-verbs.ts";
import { help } from "./help.ts";
import { preferSmallMemory } from "./memory.ts";
import { verbNamed, verbs } from "./verbs.ts";

async function main(program: string, args: string[]): Promise<void> {
  // Shell completion: kubectl runs kubectl_complete-twinlet, and our own scripts pass __complete.
  const words = basename(program) === "kubectl_complete-twinlet" ? args : args[0] === "__complete" && args.slice(1);
  if (words) return void process.stdout.write(await (await import("./completion/answer.ts")).answer(words));

  const [name = "--help", ...rest] = basename(program) === "virtual-kubelet" ? ["agent", ...args] : wordFirst(args);
  if (name === "help" && rest[0]) return main(program, [...rest, "--help"]);
  if (["help", "--help", "-h"].includes(name)) return void process.stdout.write(help);
  if (["version", "--version"].includes(name)) return void process.stdout.write(`${manifest.version}\n`);
  const verb = verbNamed(name);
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
