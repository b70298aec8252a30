import { randomBytes } from "node:crypto";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { isDeepStrictEqual } from "node:util";
import type { Command, Session } from "../../src/backend/access.ts";
import type { Twin } from "../../src/backend/backend.ts";
import { Waiting } from "../../src/backend/waiting.ts";
import { hasCode } from "../../src/kube/errors.ts";
import { isFinished } from "../../src/kube/pods.ts";
import type { Query } from "../../src/kube/resources.ts";
import type { Pod, PodStatus } from "../../src/kube/types.ts";
import { onAbort } from "../../src/util/signals.ts";
import { pause } from "../../src/util/time.ts";
import { Agent, until } from "./agent.ts";
import type { Harness, OptionalCall } from "./harness.ts";

export interface Check {
  readonly name: string;
  readonly needs?: OptionalCall;
  run(context: CheckContext): Promise<void>;
}

type Container = Pod["spec"]["containers"][number];
export type PodFields = Partial<Pod["spec"]> & { container?: Partial<Container> };

/** Runs for 30 minutes at most, in case nothing deletes the pod. Process 1 acts on a trap only while it waits. */
const linger = "sleep 1800 & wait";
export const idle = `trap "exit 0" TERM; ${linger}`;

export function assertEqual(what: string, found: unknown, wanted: unknown): void {
  if (isDeepStrictEqual(found, wanted)) return;
  const [is, should] = [found, wanted].map((value) => (JSON.stringify(value) ?? "missing").slice(0, 300));
  throw new Error(`${what} is ${is}, and should be ${should}`);
}

export function exitCodeOf(status: PodStatus | undefined): number | undefined {
  return status?.containerStatuses?.[0]?.state?.terminated?.exitCode;
}

/** What one check works with. Every wait ends with its signal. */
export class CheckContext {
  readonly harness: Harness;
  readonly agent: Agent;
  readonly signal: AbortSignal;
  readonly pods: Pod[] = [];

  constructor(harness: Harness, agent: Agent, signal: AbortSignal) {
    this.harness = harness;
    this.agent = agent;
    this.signal = signal;
  }

  metadata(): { namespace: string; name: string } {
    return { namespace: this.harness.namespace, name: `twinlet-check-${randomBytes(5).toString("hex")}` };
  }

  /** Creates a pod on the consumer, without telling the back end. */
  async define(script: string, { container, ...spec }: PodFields = {}): Promise<Pod> {
    this.signal.throwIfAborted();
    const { image } = this.harness;
    const pod = await this.harness.put<Pod>({
      apiVersion: "v1",
      kind: "Pod",
      metadata: this.metadata(),
      spec: {
        restartPolicy: "Never",
        terminationGracePeriodSeconds: 30,
        serviceAccountName: "default",
        automountServiceAccountToken: false,
        containers: [
          { name: "main", image, imagePullPolicy: "IfNotPresent", command: ["sh", "-c", script], ...container },
        ],
        ...spec,
      },
    });
    this.pods.push(pod);
    return pod;
  }

  async create(pod: Pod, held = false): Promise<void> {
    let dueAt = 0;
    await until("the pod to be reported", this.signal, async () => {
      if (this.agent.twin(pod)) return true;
      if (Date.now() < dueAt) return false;
      try {
        await this.agent.backend.create(pod, { history: undefined, held });
        dueAt = Infinity;
      } catch (error) {
        if (!(error instanceof Waiting)) throw error;
        dueAt = Math.min(error.requeueAt, Date.now() + 1000);
      }
      return false;
    });
  }

  /** As under an agent, the call is made again after a conflict or a wait. */
  async update(pod: Pod, backend = this.agent.backend): Promise<void> {
    await until("an update without a conflict", this.signal, () =>
      backend.update(pod).then(
        () => true,
        (error: unknown) => (error instanceof Waiting || hasCode(error, 409) ? false : Promise.reject(error)),
      ),
    );
  }

  async start(script: string, fields?: PodFields): Promise<Pod> {
    const pod = await this.define(script, fields);
    await this.create(pod);
    await this.update(pod);
    return pod;
  }

  async running(script: string, fields?: PodFields): Promise<Pod> {
    const pod = await this.start(script, fields);
    const status = await this.status(pod, "to run", (now) => isFinished(now) || now.phase === "Running");
    assertEqual("the phase", status.phase, "Running");
    return pod;
  }

  finished(pod: Pod): Promise<PodStatus> {
    return this.status(pod, "to finish", isFinished);
  }

  async runToEnd(script: string, fields?: PodFields): Promise<PodStatus> {
    return this.finished(await this.start(script, fields));
  }

  /** Runs another pod to its end. By then, an earlier request would have had its effect. */
  async settle(): Promise<void> {
    await this.runToEnd("exit 0");
  }

  status(pod: Pod, what: string, test: (status: PodStatus) => unknown): Promise<PodStatus> {
    const now = (): PodStatus | undefined => this.agent.twin(pod)?.status;
    const describe = (): string => {
      const { phase = "not reported", message, containerStatuses } = now() ?? {};
      const why = message ?? containerStatuses?.[0]?.state?.waiting?.reason;
      return `the pod ${what}; it is ${phase}${why ? ` (${why})` : ""}`;
    };
    return until(describe, this.signal, () => {
      const status = now();
      return status && test(status) ? status : undefined;
    });
  }

  /** Changes an annotation, so that the back end has an edit to pass on. */
  touch({ apiVersion, kind, metadata: { namespace, name }, spec }: Pod): Promise<Pod> {
    const annotations = { "example.com/touched": randomBytes(4).toString("hex") };
    return this.harness.put<Pod>({ apiVersion, kind, metadata: { namespace, name, annotations }, spec });
  }

  async stop(pod: Pod, graceSeconds: number): Promise<void> {
    // A back end may skip a call while another for the pod is under way.
    await until("the deletion to be accepted", this.signal, async () => {
      await this.agent.delete(pod, graceSeconds);
      const twin = this.agent.twin(pod);
      return !twin || (twin.stopping?.graceSeconds ?? Infinity) <= graceSeconds;
    });
  }

  gone(pod: Pod): Promise<Twin> {
    return until("the pod's removal", this.signal, () => this.agent.departed(pod));
  }

  /** An agent that has just started, and knows only what the back end tells it. */
  newAgent(node: "same" | "other" = "same"): Promise<Agent> {
    return Agent.start(this.harness, node, this.signal);
  }

  async openLogs(pod: Pod, options: Query = {}): Promise<Readable> {
    const logs = await this.agent.access.logs(pod, { container: "main", ...options }, this.signal);
    onAbort(this.signal, () => logs.destroy());
    return logs;
  }

  async logs(pod: Pod, options?: Query): Promise<string> {
    return text(await this.openLogs(pod, options));
  }

  /** Starts a pod that runs `onTerm` when it gets SIGTERM, and waits until its trap is set. */
  async trapping(onTerm: string): Promise<Pod> {
    const pod = await this.running(`trap "${onTerm}" TERM; echo ready; ${linger}`);
    // Without logs nothing shows that the script has got that far.
    if (!this.harness.declares("LOGS")) await pause(2000, this.signal);
    else await until("the script's first line", this.signal, async () => (await this.logs(pod)).includes("ready"));
    return pod;
  }

  command(pod: Pod, command: Partial<Command>): Promise<Session> {
    const usual = { container: "main", command: [], stdin: false, stdout: true, stderr: true, tty: false };
    return this.agent.channels.command(pod, { kind: "exec", ...usual, ...command }, this.signal);
  }
}
