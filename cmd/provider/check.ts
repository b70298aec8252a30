import { parseAddress } from "../../providers/grpc/protocol/address.ts";
import { flag, parseArguments, short } from "../flags/parse.ts";
import { pluginTlsFlags } from "../flags/plugin.ts";
import { interval, namespaceName, text } from "../flags/values.ts";

export const checkUsage = {
  name: "provider check",
  summary: "Run small pods on a plug-in, and say whether it keeps the protocol's promises. No cluster is needed.",
  operands: ["address"],
  flags: {
    namespace: short("n", flag(namespaceName, "name", "for the pods (default: the plug-in's first, else default)")),
    image: flag(text, "image", "for the pods; it needs a POSIX shell and its usual tools", "busybox"),
    only: flag(text, "words", "run only the checks whose names hold these words"),
    timeout: flag(interval, "duration", "how long each check may take", "1m"),
    ...pluginTlsFlags,
  },
  examples: [
    "twinlet provider check unix:///run/user/1000/twinlet.sock",
    "twinlet provider check lab:7443 --provider-ca-file ca.pem --provider-cert-file me.pem --provider-key-file me.key",
  ],
};

export async function runCheck(args: string[], stop: AbortSignal): Promise<void> {
  const { flags, operands } = parseArguments(checkUsage, args);
  const files = { ca: flags["provider-ca-file"], cert: flags["provider-cert-file"], key: flags["provider-key-file"] };
  const names = "--provider-ca-file, --provider-cert-file and --provider-key-file";
  const address = parseAddress(operands[0] ?? "", files, names);
  const { checkPlugin } = await import("../../providers/contract/plugin.ts");
  const counts = { ok: 0, FAILED: 0, skipped: 0 };
  await checkPlugin(address, {
    namespace: flags.namespace,
    image: flags.image,
    only: flags.only,
    withinMs: flags.timeout,
    signal: stop,
    tell({ name, verdict, why }) {
      counts[verdict]++;
      // The reason may quote the plug-in, whose text must not drive the terminal.
      process.stdout.write(`${verdict.padEnd(8)}${name}${why ? `: ${why.replace(/\p{Cc}+/gu, " ")}` : ""}\n`);
    },
  });
  process.stdout.write(`\n${counts.ok} passed, ${counts.FAILED} failed, ${counts.skipped} skipped\n`);
  if (counts.FAILED > 0) process.exitCode = 1;
}
