import { Waiting } from "../../src/backend/waiting.ts";
import type { PodStatus } from "../../src/kube/types.ts";
import { refOfPod } from "../../src/pods/snapshot.ts";
import { exitCodeOf, idle, assertEqual, type Check } from "./check-context.ts";

const hasStarted = ({ containerStatuses }: PodStatus): boolean =>
  !!containerStatuses?.some(({ state }) => state?.running ?? state?.terminated);

/** The fields that differ between two runs of a pod. */
function runOf({ phase, containerStatuses }: PodStatus): object {
  const { containerID, restartCount = 0, state } = containerStatuses?.[0] ?? {};
  return { phase, containerID, restartCount, startedAt: (state?.running ?? state?.terminated)?.startedAt };
}

function exits(code: number, phase: string): Check {
  return {
    name: `exit code ${code} makes a pod ${phase}`,
    async run(t) {
      const status = await t.runToEnd(`exit ${code}`);
      assertEqual("the phase and exit code", [status.phase, exitCodeOf(status)], [phase, code]);
    },
  };
}

function notRestarted(which: string, script: string, phase: string): Check {
  return {
    name: `a repeated ensure does not restart ${which}`,
    async run(t) {
      const pod = await t.start(script);
      const before = await t.status(pod, `to be ${phase}`, (status) => status.phase === phase && hasStarted(status));
      const seen = t.agent.history(pod).length;
      // Times have whole seconds, so a second run must not begin in the same one.
      await t.runToEnd("sleep 1");
      const { backend } = await t.newAgent();
      await backend.create(pod, { history: undefined, held: false }).catch((error: unknown) => {
        // `Waiting` is allowed: the twin exists, and the new agent's watch may not show it yet.
        if (!(error instanceof Waiting)) throw error;
      });
      await t.update(await t.touch(pod), backend);
      await t.settle();
      for (const status of [...t.agent.history(pod).slice(seen), t.agent.twin(pod)?.status ?? {}])
        assertEqual("the pod's run", runOf(status), runOf(before));
    },
  };
}

/** Checks that a pod which ignores SIGTERM is removed after deletions with these grace periods. */
function killed(name: string, periods: number[]): Check {
  return {
    name,
    async run(t) {
      const pod = await t.trapping("");
      for (const seconds of periods) await t.stop(pod, seconds);
      await t.gone(pod);
    },
  };
}

/** The protocol asks this of plug-ins, though a kubelet does not hurry a stop that it has begun. */
export const shortenedGrace = killed("a repeated delete shortens the grace period", [900, 1]);

export const lifeChecks: Check[] = [
  {
    name: "a pod becomes Running and Ready",
    async run(t) {
      const status = await t.status(await t.running(idle), "to be Ready", ({ conditions }) =>
        conditions?.some(({ type, status }) => type === "Ready" && status === "True"),
      );
      const containers = status.containerStatuses?.map(({ name, ready, state }) => [name, ready, !!state?.running]);
      assertEqual("each container's name, readiness and running", containers, [["main", true, true]]);
    },
  },
  exits(0, "Succeeded"),
  exits(3, "Failed"),
  notRestarted("a running pod", idle, "Running"),
  notRestarted("a finished pod", "sleep 1", "Succeeded"),
  {
    name: "a held pod starts only when it is released",
    async run(t) {
      const pod = await t.define("exit 0");
      await t.create(pod, true);
      await t.settle();
      if (t.agent.history(pod).some(hasStarted)) throw new Error("it started while it was held");
      await t.update(pod);
      assertEqual("the phase", (await t.finished(pod)).phase, "Succeeded");
    },
  },
  {
    name: "an update does not create an unknown pod",
    async run(t) {
      const pod = await t.define(idle);
      await t.update(pod);
      await t.settle();
      if (t.agent.twin(pod)) throw new Error("it was created in spite of existing_only");
    },
  },
  {
    name: "a new watch begins with every pod",
    async run(t) {
      const pods = [await t.running(idle), await t.start("exit 0")] as const;
      await t.finished(pods[1]);
      const agent = await t.newAgent();
      const phases = pods.map((pod) => agent.twin(pod)?.status.phase ?? "missing");
      assertEqual("what it lists", phases, ["Running", "Succeeded"]);
    },
  },
  {
    name: "another node does not see the pods",
    async run(t) {
      await t.running(idle);
      const { backend } = await t.newAgent("other");
      assertEqual("what it lists", backend.list(t.harness.namespace), []);
    },
  },
  {
    name: "a deleted pod has its grace period, and leaves its last status",
    async run(t) {
      const pod = await t.trapping("sleep 1; exit 7");
      await t.stop(pod, 900);
      await t.stop(pod, 900);
      assertEqual("the last exit code", exitCodeOf((await t.gone(pod)).status), 7);
      assertEqual("what a new watch lists of it", (await t.newAgent()).twin(pod), undefined);
    },
  },
  killed("a pod is killed when its grace period ends", [1]),
  killed("a repeated delete does not lengthen the grace period", [2, 900]),
  {
    name: "a finished pod can be deleted, and deleted again",
    async run(t) {
      const pod = await t.start("exit 0");
      await t.finished(pod);
      await t.stop(pod, 30);
      await t.agent.backend.delete(refOfPod(pod), await t.gone(pod), 30);
    },
  },
];
