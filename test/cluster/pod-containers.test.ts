import { describe, expect } from "vitest";
import {
  aContainer,
  conditionOf,
  containerTest,
  idle,
  isReady,
  shippedRole,
  startAgent,
  useAgent,
} from "../support/index.ts";
import { inPhase, waitForEvent } from "../support/stage.ts";

const finalizers = (list: string[] | null) => ({ metadata: { finalizers: list } });
const main = (pod) => pod.status.containerStatuses?.[0];

describe.concurrent("a pod with real containers", () => {
  const agent = useAgent();
  const { home, twin } = agent;

  containerTest("reports its init container, sidecar and exit code", async () => {
    const initContainers = [aContainer("init", "true"), aContainer("side", idle, { restartPolicy: "Always" })];
    await home.create(agent.pod("job", { script: "exit 3", spec: { restartPolicy: "Never", initContainers } }));
    const { status } = await home.waitFor("pods", "job", inPhase("Failed"));
    expect(status.initContainerStatuses).toMatchObject([
      { name: "init", state: { terminated: { exitCode: 0, reason: "Completed" } } },
      { name: "side", state: { terminated: {} } },
    ]);
    expect(status.containerStatuses).toMatchObject([{ restartCount: 0, state: { terminated: { exitCode: 3 } } }]);
    expect(conditionOf({ status }, "DisruptionTarget")).toBeUndefined();
  });

  containerTest("follows its probes, and goes on counting restarts on a new twin", async () => {
    const probe = { exec: { command: ["test", "-e", "/state/second"] }, periodSeconds: 1, timeoutSeconds: 30 };
    await home.create(
      agent.pod("probed", {
        script: `test -e /state/first && touch /state/second; touch /state/first; ${idle}`,
        container: {
          readinessProbe: probe,
          livenessProbe: probe,
          volumeMounts: [{ name: "state", mountPath: "/state" }],
        },
        spec: { volumes: [{ name: "state", emptyDir: {} }] },
      }),
    );
    const first = main(await home.waitFor("pods", "probed", isReady));
    expect(first).toMatchObject({ restartCount: 1, lastState: { terminated: {} } });

    await twin.evict("probed");
    const again = await home.waitFor(
      "pods",
      "probed",
      (pod) => isReady(pod) && main(pod).containerID !== first.containerID,
    );
    // One restart on each twin, and the move between them.
    expect(main(again).restartCount).toBe(3);
    await waitForEvent(home, "probed", "TwinLost");
  });

  containerTest("is given its grace period, and shows how it ended before it goes", async () => {
    const script = 'trap "sleep 3; exit 7" TERM; touch /tmp/up; sleep 2147483647 & wait';
    const readinessProbe = { exec: { command: ["test", "-e", "/tmp/up"] }, periodSeconds: 1, timeoutSeconds: 30 };
    await agent.runPod("slow", { script, container: { readinessProbe } });
    await home.patch("pods", "slow", finalizers(["test.twinlet.dev/keep"]));
    await home.delete("pods", "slow", { gracePeriodSeconds: 100 });
    const ended = await home.waitFor("pods", "slow", (pod) => pod.metadata.deletionGracePeriodSeconds === 0);
    expect(ended.status.phase).toBe("Failed");
    expect(main(ended).state.terminated.exitCode).toBe(7);
    await twin.waitForDeletion("pods", "slow");
    await home.patch("pods", "slow", finalizers(null));
  });

  containerTest("goes when evicted at home, though a finalizer keeps its stopped twin", async () => {
    await agent.runPod("kept");
    await twin.patch("pods", "kept", finalizers(["test.twinlet.dev/keep"]));
    await home.evict("kept");
    await home.waitForDeletion("pods", "kept");
    expect(main(await twin.get("pods", "kept")).state.terminated).toBeDefined();
    await twin.patch("pods", "kept", finalizers(null));
  });

  containerTest("runs again under OnFailure when its twin is deleted, even if it exits with 0", async () => {
    await agent.runPod("again", { spec: { restartPolicy: "OnFailure" } });
    await twin.delete("pods", "again");
    const pod = await home.waitFor("pods", "again", (pod) => isReady(pod) && main(pod).restartCount === 1);
    expect(pod.status.phase).toBe("Running");
  });

  containerTest("fails as disrupted under Never when its twin is evicted, even if it exits with 0", async () => {
    await agent.runPod("once", { spec: { restartPolicy: "Never" } });
    await twin.evict("once");
    const pod = await home.waitFor("pods", "once", (pod) => pod.status.phase !== "Running");
    expect(pod.status).toMatchObject({ phase: "Failed", reason: "TwinEvicted" });
    expect(conditionOf(pod, "DisruptionTarget")).toMatchObject({ status: "True", reason: "EvictionByEvictionAPI" });
  });

  containerTest("is ended by a deadline that is set later", async () => {
    await agent.runPod("late");
    await home.patch("pods", "late", { spec: { activeDeadlineSeconds: 1 } });
    expect((await home.waitFor("pods", "late", inPhase("Failed"))).status.reason).toBe("DeadlineExceeded");
  });

  containerTest.for([true, false])(
    "counts a readiness gate set at home (may patch status: %s)",
    async (may, context) => {
      const own = may ? agent : await startAgent(context, { start: false });
      if (!may) {
        const role = shippedRole("agent-provider.yaml", "Role", "twinlet-agent");
        const rules = role.rules.filter(({ resources }) => !resources.includes("pods/status"));
        await own.twin.patch("roles", role.metadata.name, { rules });
        await own.start();
      }
      const type = "test.twinlet.dev/gate";
      const setGate = (status: string) =>
        own.home.patch("pods", "gated/status", { status: { conditions: [{ type, status }] } }, "strategic");
      await own.home.create(own.pod("gated", { spec: { readinessGates: [{ conditionType: type }] } }));
      const closed = await own.home.waitFor(
        "pods",
        "gated",
        (pod) => conditionOf(pod, "ContainersReady")?.status === "True",
      );
      expect(conditionOf(closed, "Ready")).toMatchObject({ status: "False", reason: "ReadinessGatesNotReady" });

      await setGate("True");
      expect(conditionOf(await own.home.waitFor("pods", "gated", isReady), type).status).toBe("True");
      expect(conditionOf(await own.twin.get("pods", "gated"), type)?.status).toBe(may ? "True" : undefined);
      await setGate("False");
      await own.home.waitFor("pods", "gated", (pod) => !isReady(pod));
    },
  );
});
