import { randomBytes } from "node:crypto";
import { run } from "../bed/commands.ts";
import { BedError } from "../bed/report.ts";
import { waitFor } from "../bed/wait.ts";
import { startAgent, twinlet, type RunningAgent } from "./agent.ts";
import { startDashboard } from "./dashboard.ts";
import type { Kubectl } from "./kubectl.ts";
import { Leftovers } from "./leftovers.ts";
import { kubeconfigFlags, type Setting } from "./setting.ts";
import { deployment, greeter, replicas } from "./workload.ts";

interface NodeOrPod {
  readonly status?: {
    readonly conditions?: readonly { readonly type: string; readonly status: string }[];
    readonly containerStatuses?: readonly { readonly state?: { readonly waiting?: { readonly reason?: string } } }[];
  };
}

const hopelessReasons = ["ImagePullBackOff", "InvalidImageName", "CrashLoopBackOff"];

/** The steps of the demo. Its names are random, so it never touches what it did not make. */
export class Demo {
  readonly leftovers = new Leftovers();
  readonly #name = `demo-${randomBytes(3).toString("hex")}`;
  readonly #home = `twinlet-${this.#name}`;
  readonly #twin = `twinlet-${this.#name}-twin`;
  readonly #setting: Setting;
  readonly #signal: AbortSignal;
  agent?: RunningAgent;

  constructor(setting: Setting, signal: AbortSignal) {
    this.#setting = setting;
    this.#signal = signal;
  }

  async play(): Promise<void> {
    const { consumer, provider, runsContainers } = this.#setting;
    await this.#createNamespace(consumer, this.#home);
    await this.#createNamespace(provider, this.#twin);

    heading("The agent joins the provider to the consumer as a virtual node");
    await this.#startAgent();
    await show("consumer", consumer, ["get", "nodes"]);

    heading("kube-scheduler places a Deployment on that node");
    await this.#deploy();

    heading(runsContainers ? "The containers run under the provider's kubelet" : "KWOK pretends to run the containers");
    await this.#waitForPods(provider, this.#twin);
    await show("provider", provider, ["get", "pods", "-n", this.#twin, "-o", "wide"]);

    heading("The pods turn Ready at home");
    await this.#waitForPods(consumer, this.#home);
    await show("consumer", consumer, ["get", "pods", "-n", this.#home, "-o", "wide"]);

    if (this.#setting.hasTunnel) {
      heading("No route joins the clusters, yet an offloaded pod calls a Service at home, through the tunnel");
      await this.#callHome();
    }

    heading("Point kubectl at each cluster");
    console.log(`consumer: ${consumer.commandLine} -n ${this.#home} get pods`);
    console.log(`provider: ${provider.commandLine} -n ${this.#twin} get pods`);

    heading("Or open the consumer's dashboard, for as long as the demo runs");
    console.log(await startDashboard(this.#setting));
  }

  async #createNamespace(cluster: Kubectl, name: string): Promise<void> {
    const remove = ["delete", "namespace", name, "--ignore-not-found", "--timeout=120s"];
    this.leftovers.add(`namespace ${name}`, () => cluster.run(remove));
    await cluster.run(["create", "namespace", name]);
  }

  async #startAgent(): Promise<void> {
    const { consumer, provider } = this.#setting;
    const flags = ["--nodename", this.#name, "--map", `${this.#home}=${this.#twin}`];
    console.log(`$ twinlet agent ${[...flags, ...this.#setting.agentFlags].join(" ")}`);
    const agent = (this.agent = await startAgent(this.#setting, flags));
    this.leftovers.add(`node ${this.#name}`, async () => {
      // A running agent would bring its Node back.
      await agent.stop();
      if (!(await consumer.get(["node", this.#name]))) return;
      await run(twinlet("remove", this.#name, ...kubeconfigFlags(consumer.kubeconfig, provider.kubeconfig)));
    });
    await this.#waitFor("the virtual node", async () => isReady(await consumer.get(["node", this.#name])));
  }

  async #deploy(): Promise<void> {
    const { consumer, image } = this.#setting;
    const remove = ["delete", "deployment", "hello", "-n", this.#home, "--ignore-not-found"];
    this.leftovers.add("deployment hello", () => consumer.run(remove));
    await show("consumer", consumer, ["create", "-n", this.#home, "-f", "-"], deployment(this.#name, image));
  }

  async #callHome(): Promise<void> {
    const { consumer, image } = this.#setting;
    await show("consumer", consumer, ["create", "-n", this.#home, "-f", "-"], greeter(image));
    const call = ["exec", "-n", this.#home, "deployment/hello", "--", "wget", "-qO-", "http://greeter"];
    await this.#waitFor("the Service at home", () => consumer.run(call).then(Boolean, () => false));
    await show("consumer", consumer, call);
  }

  #waitForPods(cluster: Kubectl, namespace: string): Promise<void> {
    return this.#waitFor(`the pods in ${namespace}`, async () => {
      const pods =
        (await cluster.get<{ items: NodeOrPod[] }>(["pods", "-n", namespace, "-l", "app=hello"]))?.items ?? [];
      const reasons = pods.map((pod) => pod.status?.containerStatuses?.[0]?.state?.waiting?.reason ?? "");
      const hopeless = reasons.find((reason) => hopelessReasons.includes(reason));
      if (hopeless) {
        throw new BedError(`${hopeless}: --image must be one that the provider can get and that keeps running`);
      }
      return pods.filter(isReady).length === replicas;
    });
  }

  #waitFor(what: string, condition: () => Promise<boolean>): Promise<void> {
    const check = (): Promise<boolean> => {
      this.#signal.throwIfAborted();
      this.agent?.assertRunning();
      return condition();
    };
    return waitFor(what, check, { intervalMs: 500 });
  }
}

export function heading(text: string): void {
  console.log(`\n== ${text}`);
}

async function show(prompt: string, cluster: Kubectl, args: string[], input?: object): Promise<void> {
  console.log(`${prompt}$ kubectl ${args.join(" ")}`);
  console.log((await cluster.run(args, input && JSON.stringify(input))).trimEnd());
}

function isReady(object: NodeOrPod | undefined): boolean {
  return object?.status?.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false;
}
