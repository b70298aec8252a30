import { Waiting } from "../../src/backend/waiting.ts";
import type { PodStatus } from "../../src/kube/types.ts";
import { refOf } from "./agent.ts";
import { exitCodeOf, idle, linger, same, type Check } from "./trial.ts";

const hasStarted = ({ containerStatuses }: PodStatus): boolean =>
  !!containerStatuses?.some(({ state }) => state?.running ?? state?.terminated);

/** What tells one run of a pod from another. */
function runOf({ phase, containerStatuses }: PodStatus): object {
  const { containerID, restartCount = 0, state } = containerStatuses?.[0] ?? {};
  return { phase, containerID, restartCount, startedAt: (state?.running ?? state?.terminated)?.startedAt };
}

/** A pod that ignores SIGTERM goes after deletions with these grace periods. */
function killed(name: string, periods: number[]): Check {
  return {
    name,
    async run(t) {
      const pod = await t.running(`trap "" TERM; echo ready; ${linger}`);
      await t.prepared(pod);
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
      same("each container's name, readiness and running", containers, [["main", true, true]]);
    },
  },
  ...(
    [
      [0, "Succeeded"],
      [3, "Failed"],
    ] as const
  ).map(([code, phase]): Check => ({
    name: `exit code ${code} makes a pod ${phase}`,
    async run(t) {
      const status = await t.finished(await t.start(`exit ${code}`));
      same("the phase and exit code", [status.phase, exitCodeOf(status)], [phase, code]);
    },
  })),
  ...(
    [
      ["a running pod", idle, "Running"],
      ["a finished pod", "sleep 1", "Succeeded"],
    ] as const
  ).map(([which, script, phase]): Check => ({
    name: `a repeated ensure does not restart ${which}`,
    async run(t) {
      const pod = await t.start(script);
      const before = await t.status(pod, `to be ${phase}`, (status) => status.phase === phase && hasStarted(status));
      const seen = t.agent.history(pod).length;
      // Times have whole seconds, so a second run must not begin in the same one.
      await t.finished(await t.start("sleep 1"));
      const { backend } = (await t.newAgent()).connection;
      await backend.create(pod, { history: undefined, held: false }).catch((error: unknown) => {
        // `Waiting` is allowed: the twin exists, and the new agent's watch may not show it yet.
        if (!(error instanceof Waiting)) throw error;
      });
      await t.update(await t.touch(pod), backend);
      await t.marker();
      for (const status of [...t.agent.history(pod).slice(seen), t.agent.twin(pod)?.status ?? {}])
        same("the pod's run", runOf(status), runOf(before));
    },
  })),
  {
    name: "a held pod starts only when it is released",
    async run(t) {
      const pod = await t.define("exit 0");
      await t.create(pod, true);
      await t.marker();
      if (t.agent.history(pod).some(hasStarted)) throw new Error("it started while it was held");
      await t.update(pod);
      same("the phase", (await t.finished(pod)).phase, "Succeeded");
    },
  },
  {
    name: "an update does not create an unknown pod",
    async run(t) {
      const pod = await t.define(idle);
      await t.update(pod);
      await t.marker();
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
      same("what it lists", phases, ["Running", "Succeeded"]);
    },
  },
  {
    name: "another node does not see the pods",
    async run(t) {
      await t.running(idle);
      const { backend } = (await t.newAgent("other")).connection;
      same("what it lists", backend.list(t.harness.namespace), []);
    },
  },
  {
    name: "a deleted pod has its grace period, and leaves its last status",
    async run(t) {
      const pod = await t.running(`trap "sleep 1; exit 7" TERM; echo ready; ${linger}`);
      await t.prepared(pod);
      await t.stop(pod, 900);
      await t.stop(pod, 900);
      same("the last exit code", exitCodeOf((await t.gone(pod)).status), 7);
      same("what a new watch lists of it", (await t.newAgent()).twin(pod), undefined);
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
      await t.agent.connection.backend.delete(refOf(pod), await t.gone(pod), 30);
    },
  },
];
