import { say } from "../../src/admin/output.ts";
import { command } from "../flags/command.ts";
import { flag, short } from "../flags/parse.ts";
import { parsePluginAddress, pluginTlsFlags } from "../flags/plugin.ts";
import { interval, namespaceName, text } from "../flags/values.ts";

export const check = command({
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
  async run(flags, stop, [operand = ""]) {
    const address = parsePluginAddress(operand, flags);
    const { checkPlugin } = await import("../../providers/contract/plugin.ts");
    const counts = { ok: 0, FAILED: 0, skipped: 0 };
    await checkPlugin(address, {
      namespace: flags.namespace,
      image: flags.image,
      only: flags.only,
      withinMs: flags.timeout,
      signal: stop,
      report({ name, verdict, why }) {
        counts[verdict]++;
        say(`${verdict.padEnd(8)}${name}${why ? `: ${why}` : ""}`);
      },
    });
    process.stdout.write(`\n${counts.ok} passed, ${counts.FAILED} failed, ${counts.skipped} skipped\n`);
    if (counts.FAILED > 0) process.exitCode = 1;
  },
});
