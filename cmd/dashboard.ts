import { readAssets } from "../src/dashboard/assets.ts";
import { Catalog } from "../src/dashboard/catalog.ts";
import { Survey } from "../src/dashboard/overview/survey.ts";
import type { Situation } from "../src/dashboard/protocol.ts";
import { serveDashboard } from "../src/dashboard/server.ts";
import { Client } from "../src/kube/client.ts";
import { homeConfig } from "../src/kube/cluster-facts.ts";
import { Credentials } from "../src/kube/config/credentials.ts";
import { hasCode } from "../src/kube/errors.ts";
import { messageOf } from "../src/util/errors.ts";
import { Live } from "../src/util/live.ts";
import { createLog } from "../src/util/log.ts";
import { aborted } from "../src/util/signals.ts";
import { every } from "../src/util/time.ts";
import { commonFlags } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, toggle } from "./flags/parse.ts";
import { port } from "./flags/values.ts";

const usualPort = 8228;

export const dashboard = command({
  name: "dashboard",
  summary: "Serve a web page on loopback that shows and edits this cluster, with your own credential.",
  flags: {
    kubeconfig: commonFlags.kubeconfig,
    context: commonFlags.context,
    port: flag(
      (text) => (text === "0" ? 0 : port(text)),
      "port",
      `0 takes any free one (default ${usualPort} if it is free)`,
    ),
    "read-only": toggle("refuse every change", false),
  },
  examples: ["twinlet dashboard", "twinlet dashboard --context prod --read-only"],
  async run(flags, stop) {
    const config = homeConfig(flags.kubeconfig, flags.context, process.env, "--kubeconfig");
    const { context = "in-cluster", server, namespace } = config();
    const credentials = new Credentials(config);
    const client = new Client("the cluster", {
      credentials,
      signal: stop,
      timeoutMs: 30_000,
      deadConnectionMs: 10_000,
    });
    const cluster = { client, log: createLog() };
    const situation = new Live<Situation>({
      context,
      server: new URL(server).host,
      namespace,
      readOnly: flags["read-only"],
    });
    const probe = async (): Promise<void> => {
      const answer = client.transport.send({ method: "GET", path: "/api", urgentWithinMs: 5000 });
      situation.set({ ...situation.value, lost: await answer.then(() => undefined, lossOf) });
    };
    void probe().then(() => every(2000, stop, probe));

    const catalog = new Catalog(cluster).start();
    const desk = {
      ...cluster,
      signal: stop,
      situation,
      catalog,
      survey: new Survey(cluster, situation).start(catalog),
    };
    // This module is built into dist/parts.
    const assets = readAssets(new URL("../dashboard/", import.meta.url));
    const address = await serveDashboard(desk, flags.port === undefined ? [usualPort, 0] : [flags.port], assets);
    process.stdout.write(
      `The dashboard for ${context} is at\n\n  ${address}\n\nWhoever has that address acts as you. Ctrl-C stops it.\n`,
    );
    await aborted(stop);
  },
});

function lossOf(error: unknown): string | undefined {
  // A cluster that forbids or throttles the probe is there, and its watches go on.
  if (hasCode(error, 403, 429)) return undefined;
  return hasCode(error, 401) ? "it does not accept the kubeconfig's credential" : messageOf(error);
}
