import { readAssets } from "../src/dashboard/assets.ts";
import { connectDashboard } from "../src/dashboard/connect.ts";
import { serveDashboard } from "../src/dashboard/server.ts";
import { homeConfig } from "../src/kube/cluster-facts.ts";
import { aborted } from "../src/util/signals.ts";
import { commonFlags } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, toggle } from "./flags/parse.ts";
import { port } from "./flags/values.ts";

const defaultPort = 8228;

export const dashboard = command({
  name: "dashboard",
  summary: "Serve a web page on loopback that shows and edits this cluster, with your own credential.",
  flags: {
    kubeconfig: commonFlags.kubeconfig,
    context: commonFlags.context,
    port: flag(
      (text) => (text === "0" ? 0 : port(text)),
      "port",
      `0 takes any free one (default ${defaultPort} if it is free)`,
    ),
    "read-only": toggle("refuse every change", false),
  },
  examples: ["twinlet dashboard", "twinlet dashboard --context prod --read-only"],
  async run(flags, stop) {
    const config = homeConfig(flags.kubeconfig, flags.context, process.env, "--kubeconfig");
    const shared = connectDashboard(config, flags["read-only"], stop);
    // This module is built into dist/parts.
    const assets = readAssets(new URL("../dashboard/", import.meta.url));
    const address = await serveDashboard(shared, flags.port === undefined ? [defaultPort, 0] : [flags.port], assets);
    const { context } = shared.connection.value;
    process.stdout.write(
      `The dashboard for ${context} is at\n\n  ${address}\n\nWhoever has that address acts as you. Ctrl-C stops it.\n`,
    );
    await aborted(stop);
  },
});
