import { describe, expect } from "vitest";
import {
  aContainer,
  busyboxImage,
  conditionOf,
  containerTest,
  isReady,
  needsNewer,
  provider,
  useAgent,
} from "../support/index.ts";
import { startSession } from "../support/session.ts";
import { waitForEvent } from "../support/stage.ts";

const agent = useAgent({ namespaces: 2 });
const { home, twin } = agent;
const strict = agent.namespaces[1];
const memory = (amount: string) => ({ resources: { requests: { memory: amount }, limits: { memory: amount } } });
const debugState = (pod, name: string) => pod.status.ephemeralContainerStatuses?.find((c) => c.name === name)?.state;
const limitInForce = (pod) => pod.status.containerStatuses[0].resources?.limits?.memory;
const debug = (pod: string, name: string, ...flags: string[]) => [
  "debug",
  pod,
  `--container=${name}`,
  `--image=${busyboxImage}`,
  ...flags,
  "--",
  "sh",
];

function resize(namespace, pod: string, amount: string) {
  const patch = JSON.stringify({ spec: { containers: [{ name: "main", ...memory(amount) }] } });
  return namespace.kubectl(["patch", "pod", pod, "--subresource=resize", "--patch", patch]);
}

describe.concurrent("a running pod", () => {
  containerTest("takes two debug containers back to back, and both can be attached to", async (context) => {
    await agent.runPod("twice");
    const sessions = ["first", "second"].map((name) =>
      startSession(context, home.kubectlCommand(debug("twice", name, "-i", "--profile=baseline"))),
    );
    for (const session of sessions) await session.typeUntil("echo $((6 * 7))-$(hostname)", /42-twice/);
    for (const session of sessions) session.type("exit 4");
    await home.waitFor("pods", "twice", (pod) =>
      ["first", "second"].every((name) => debugState(pod, name)?.terminated?.exitCode === 4),
    );
    expect(await home.kubectl(["logs", "twice", "-c", "second"])).toContain("42-twice");
  });

  containerTest("gets the Secret that only its debug container uses", async () => {
    await home.create({ apiVersion: "v1", kind: "Secret", metadata: { name: "late" }, stringData: { WORD: "sesame" } });
    await agent.runPod("secretive");
    expect(await twin.get("secrets", "late")).toBeUndefined();
    const ephemeralContainers = [aContainer("look", "echo $WORD", { envFrom: [{ secretRef: { name: "late" } }] })];
    await home.patch("pods", "secretive/ephemeralcontainers", { spec: { ephemeralContainers } }, "strategic");
    await home.waitFor("pods", "secretive", (pod) => !!debugState(pod, "look")?.terminated);
    expect(await home.kubectl(["logs", "secretive", "-c", "look"])).toBe("sesame\n");
  });

  containerTest("is resized in place, and back again", async (context) => {
    needsNewer(context, "resize");
    const before = await agent.runPod("growing", { container: memory("32Mi") });
    for (const amount of ["48Mi", "32Mi"]) {
      await resize(home, "growing", amount);
      const { status } = await home.waitFor("pods", "growing", (pod) => limitInForce(pod) === amount);
      expect(status.containerStatuses[0].containerID).toBe(before.status.containerStatuses[0].containerID);
      expect(limitInForce(await twin.get("pods", "growing"))).toBe(amount);
    }
  });

  containerTest("shows that the provider refuses a debug container, and still takes the next", async () => {
    const labels = { "pod-security.kubernetes.io/enforce": "baseline" };
    await provider.patch("namespaces", strict.twin.namespace, { metadata: { labels } });
    await strict.home.create(agent.pod("guarded", { container: memory("32Mi") }));
    await strict.home.waitFor("pods", "guarded", isReady);

    await strict.home.kubectl(debug("guarded", "mighty", "--profile=sysadmin"));
    await strict.home.waitFor("pods", "guarded", (pod) =>
      expect(debugState(pod, "mighty").waiting).toEqual({
        reason: "CreateContainerError",
        message: expect.stringContaining("violates PodSecurity"),
      }),
    );
    await expect(strict.home.kubectl(["logs", "guarded", "-c", "mighty"])).rejects.toThrow(
      'container "mighty" in pod "guarded" is waiting to start: CreateContainerError',
    );

    await strict.home.kubectl(debug("guarded", "modest", "--profile=baseline"));
    const pod = await strict.home.waitFor("pods", "guarded", (now) => !!debugState(now, "modest")?.terminated);
    expect(debugState(pod, "mighty").waiting.reason).toBe("CreateContainerError");
  });

  containerTest("shows that the provider refuses a resize, until it is taken back", async (context) => {
    needsNewer(context, "resize");
    const limits = [{ type: "Container", max: { memory: "64Mi" } }];
    await strict.twin.create({ apiVersion: "v1", kind: "LimitRange", metadata: { name: "small" }, spec: { limits } });
    await strict.home.create(agent.pod("capped", { container: memory("32Mi") }));
    await strict.home.waitFor("pods", "capped", isReady);

    await resize(strict.home, "capped", "128Mi");
    const refused = await strict.home.waitFor("pods", "capped", (pod) => !!conditionOf(pod, "PodResizePending"));
    expect(conditionOf(refused, "PodResizePending")).toMatchObject({
      reason: "Infeasible",
      message: expect.stringContaining("maximum memory usage per Container is 64Mi"),
    });
    expect(limitInForce(refused)).toBe("32Mi");
    expect((await waitForEvent(strict.home, "capped", "FailedReflection")).message).toContain("64Mi");

    await resize(strict.home, "capped", "32Mi");
    await strict.home.waitFor("pods", "capped", (pod) => !conditionOf(pod, "PodResizePending"));
  });
});
