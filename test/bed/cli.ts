import { Argument, Command, Option } from "commander";
import { Bed } from "./bed.ts";
import { binaryFolder, binaryNames, ensureBinaries, type BinaryName } from "./binaries.ts";
import { runAttached } from "./commands.ts";
import { loadImage } from "./images.ts";
import { clusterNames, usualClusters } from "./layout.ts";
import { inspectMachine } from "./machine.ts";
import { exitOnSignals, runMain } from "./main.ts";
import { planBed, shapes, type Shape } from "./plan.ts";
import { startBed } from "./start.ts";
import { tearDown } from "./teardown.ts";

interface Named {
  readonly name: string;
}

interface UpFlags extends Named {
  readonly detach?: boolean;
  readonly kubeProxy?: boolean;
  readonly third?: boolean;
  readonly metricsServer?: boolean;
  readonly verifyKubelets?: boolean;
  readonly apiserverFlag?: string[];
}

async function up(shape: Shape, { name, detach, apiserverFlag, ...parts }: UpFlags): Promise<void> {
  const apiServerFlags = Object.fromEntries(clusterNames.map((cluster) => [cluster, apiserverFlag]));
  const { bed, ...ownership } = await startBed({ name, shape, apiServerFlags, ...parts });
  console.log(`The bed "${name}" is up, with its logs in ${bed.path("log")}.`);
  for (const cluster of parts.third ? clusterNames : usualClusters) {
    console.log(`  ${bed.binary("kubectl")} --kubeconfig ${bed.kubeconfig(cluster, "outside")} get nodes`);
  }
  console.log(`  TWINLET_BED=${name} npm run test:cluster`);
  console.log(detach ? `Take it down with \`npm run bed -- down --name ${name}\`.` : "Ctrl-C takes it down.");
  if (detach) ownership.detach();
  else await ownership.untilDown();
}

async function build(names: BinaryName[]): Promise<void> {
  const wanted = names.length > 0 ? names : planBed({}, inspectMachine()).binaries;
  await ensureBinaries(wanted);
  for (const name of wanted) console.log(`${binaryFolder(name)}/${name}`);
}

function collect(value: string, earlier: string[] | undefined): string[] {
  return [...(earlier ?? []), value];
}

const program = new Command("npm run bed --").description("Two real Kubernetes clusters on this machine");
program.enablePositionalOptions();

function verb(usage: string, description: string): Command {
  const name = new Option("--name <name>", "which bed").env("TWINLET_BED").default("dev");
  return program.command(usage).description(description).addOption(name);
}

verb("up", "start a bed and keep it until Ctrl-C")
  .addArgument(new Argument("[shape]").choices(Object.keys(shapes)).default("real"))
  .option("--detach", "return once it is up, and keep it until `down`")
  .option("--kube-proxy", "run kube-proxy on the real nodes")
  .option("--third", "add a second provider, with simulated nodes")
  .option("--metrics-server", "serve the metrics API in both clusters")
  .option("--verify-kubelets", "have the consumer's API server verify kubelet certificates")
  .option("--apiserver-flag <flag>", "for every API server; repeatable", collect)
  .action(up);

verb("down", "take a bed down").action(({ name }: Named) => tearDown(name));

verb("run <program> [args...]", "run a command inside a bed, with its binaries on PATH")
  .passThroughOptions()
  .action(async (executable: string, args: string[], { name }: Named) => {
    const bed = Bed.open(name);
    process.exit(await runAttached(bed.inside([executable, ...args]), bed.env));
  });

verb("stop <process>", "kill one process, such as provider-apiserver").action((which: string, { name }: Named) =>
  Bed.open(name).processes.stop(which),
);

verb("start <process>", "start a stopped process again").action((which: string, { name }: Named) =>
  Bed.open(name).processes.start(which),
);

verb("image <names...>", "give the nodes a busybox image under these names")
  .option("--agnhost", "the image of Kubernetes' own tests instead")
  .action((names: string[], { name, agnhost }: Named & { agnhost?: boolean }) =>
    loadImage(Bed.open(name), names, agnhost ? "agnhost" : "busybox"),
  );

program
  .command("build")
  .description("compile binaries ahead of time; by default those that the tests need")
  .addArgument(new Argument("[binaries...]").choices(binaryNames))
  .action(build);

exitOnSignals();
await runMain("bed", async () => {
  await program.parseAsync();
});
