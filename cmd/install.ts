import { stringify } from "yaml";
import { installRelease } from "../src/admin/install/install.ts";
import { completeValues, readOverrides } from "../src/admin/install/overrides.ts";
import { printRelease, renderChart } from "../src/admin/install/render.ts";
import { loadRules } from "../src/custom-resources/config.ts";
import { deployments } from "../src/kube/resources.ts";
import type { Deployment, KubeObject } from "../src/kube/types.ts";
import { InputError } from "../src/util/errors.ts";
import { agentUsage } from "./agent/flags.ts";
import { controllerUsage } from "./controller/flags.ts";
import { connect, outputFlag } from "./flags/admin.ts";
import { command } from "./flags/command.ts";
import { flag, parseArguments, short, toggle } from "./flags/parse.ts";
import { releaseFlags } from "./flags/release.ts";
import { clusterId, file, listOf, repeated, text } from "./flags/values.ts";

export const install = command({
  name: "install",
  summary: "Install or upgrade the controller, or one agent, from the chart and without Helm.",
  flags: {
    ...releaseFlags,
    values: short("f", flag(listOf(file), "files", "values of the chart, as YAML; later files win", "")),
    set: flag(repeated(text), "key=value,...", "values of the chart, as Helm takes them; these win over files"),
    "set-string": flag(repeated(text), "key=value,...", "the same, but always as text"),
    "cluster-id": flag(clusterId, "id", "short for --set discovery.config.clusterID"),
    wait: toggle("wait until the pods are ready", true),
    output: outputFlag("print the objects as yaml or json, and change nothing"),
  },
  examples: [
    "twinlet install --set image.repository=registry.example.com/twinlet --set-string image.tag=1 --cluster-id farm",
    "twinlet install -f values.yaml -o yaml",
  ],
  async run(flags, stop) {
    const release = { name: flags.name, namespace: flags.namespace };
    const id = flags["cluster-id"] ? [`discovery.config.clusterID=${flags["cluster-id"]}`] : [];
    const values = completeValues(
      readOverrides(flags.values, flags.set ?? [], [...(flags["set-string"] ?? []), ...id]),
    );
    await loadRules(stringify({ sync: values.sync ?? {} }), "the value sync");
    const { pools, devices } = values.agent;
    await loadRules(stringify({ pools, devices }), "the value agent");
    const objects = renderChart(release, values);
    checkFlags("virtualKubelet.extra.args", () => parseArguments(agentUsage, values.virtualKubelet.extra.args ?? []));
    for (const object of objects) if (object.kind === deployments.kind) checkArguments(object);
    if (flags.output) printRelease(flags.output, release, objects);
    else await installRelease(connect(flags, stop), release, values, flags.wait);
  },
});

/** Parses a Deployment's arguments as its program will, because the chart's schema checks only their form. */
function checkArguments(deployment: KubeObject): void {
  const [verb, ...args] = (deployment as Deployment).spec.template.spec?.containers[0]?.args ?? [];
  const known = args.filter((arg) => !arg.includes("$(POD_IP)"));
  checkFlags(`the ${verb}'s arguments`, () =>
    verb === "agent" ? parseArguments(agentUsage, known) : parseArguments(controllerUsage, known),
  );
}

function checkFlags(what: string, parse: () => unknown): void {
  try {
    parse();
  } catch (error) {
    throw error instanceof InputError ? new InputError(`in ${what}, ${error.message}`) : error;
  }
}
