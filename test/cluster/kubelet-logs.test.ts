import { beforeAll, describe, expect, test } from "vitest";
import { renewals } from "../support/heartbeats.ts";
import { aContainer, bed, consumer, containerTest, eventually, idle, useAgent } from "../support/index.ts";
import { askKubelet, logOverWebSocket } from "../support/kubelet-port.ts";
import { startSession } from "../support/session.ts";
import { inPhase } from "../support/stage.ts";

const agent = useAgent({
  flags: ["--client-timeout=5s", "--node-lease-duration=4s", "--capacity=cpu=1000,memory=10Gi"],
});
const { home, twin } = agent;
const logs = (...args: string[]) => home.kubectl(["logs", ...args]);

describe.concurrent("kubectl logs", () => {
  beforeAll(async () => {
    if (!bed.runsContainers) return;
    // The runtime dates a line when it reads it, so the pause begins only once the first is in the log.
    const script = `echo one; until test -e /tmp/go; do sleep 1; done; sleep 2; echo two; echo three; ${idle}`;
    await agent.runPod("three", { script });
    await eventually(async () => expect(await twin.get("pods", "three/log")).toContain("one"));
    await twin.kubectl(["exec", "three", "--", "touch", "/tmp/go"]);
    await eventually(async () => expect(await twin.get("pods", "three/log")).toContain("three"));
  });

  containerTest.for([
    { flags: [], want: "one\ntwo\nthree\n" },
    { flags: ["--tail=1"], want: "three\n" },
    { flags: ["--tail=0"], want: "" },
    { flags: ["--limit-bytes=5"], want: "one\nt" },
    { flags: ["--since=1h"], want: "one\ntwo\nthree\n" },
    { flags: ["--since-time=2100-01-01T00:00:00Z"], want: "" },
  ])("honours $flags", async ({ flags, want }) => {
    expect(await logs("three", ...flags)).toBe(want);
  });

  containerTest("gives the provider's timestamps, and leaves out what is older than asked", async () => {
    const stamped = await logs("three", "--timestamps");
    expect(stamped).toBe(await twin.get("pods", "three/log?timestamps=true"));
    const [second] = stamped.split("\n")[1].split(" ");
    expect(await logs("three", `--since-time=${second}`)).toBe("two\nthree\n");
    await eventually(async () => expect(await home.get("pods", "three/log?sinceSeconds=1")).toBeFalsy());
  });

  containerTest("shows the previous run of a container", async () => {
    await home.create(
      agent.pod("again", {
        script: `test -e /state/ran || { touch /state/ran; echo first; exit 1; }; echo second; ${idle}`,
        container: { volumeMounts: [{ name: "state", mountPath: "/state" }] },
        spec: { volumes: [{ name: "state", emptyDir: {} }] },
      }),
    );
    await eventually(async () => expect(await home.get("pods", "again/log")).toBe("second\n"));
    expect(await logs("again", "--previous")).toBe("first\n");
    await expect(logs("three", "--previous")).rejects.toThrow(
      'previous terminated container "main" in pod "three" not found',
    );
  });

  containerTest("follows a quiet container past the request timeout, to its last line", async (context) => {
    // A kubelet stops following when the container exits, even if the runtime has yet to write its last lines.
    const script = "after() { until test -e /tmp/$1; do sleep 1; done; }; echo early; after go; seq 20000; after end";
    await agent.runPod("quiet", { script, spec: { restartPolicy: "Never" } });
    const session = startSession(context, home.kubectlCommand(["logs", "--follow", "quiet"]));
    await session.shows(/early/);
    // A second each, so this outlasts the port's own ten seconds for a request as well.
    await renewals(agent, 13);
    await twin.tryKubectl(["exec", "quiet", "--", "touch", "/tmp/go"]);
    await session.shows(/^20000$/m);
    await twin.tryKubectl(["exec", "quiet", "--", "touch", "/tmp/end"]);
    expect(await session.exitCode).toBe(0);
    await home.waitFor("pods", "quiet", inPhase("Succeeded"));
    expect(session.output().split("\n")).toHaveLength(20_002);
    expect(await logs("quiet", "--tail=1")).toBe("20000\n");

    const headers = { connection: "Upgrade", upgrade: "h2c" };
    const { body } = await askKubelet(agent, `/containerLogs/${home.namespace}/quiet/main`, { headers });
    expect(body, "with an offer to upgrade, which is ignored").toBe(session.output());
  });

  containerTest("says why a container has not started", async () => {
    await home.create(agent.pod("held", { spec: { initContainers: [aContainer("init", `echo busy; ${idle}`)] } }));
    await eventually(async () => expect(await home.get("pods", "held/log?container=init")).toBe("busy\n"));
    await expect(logs("held", "-c", "main")).rejects.toThrow(
      'container "main" in pod "held" is waiting to start: PodInitializing',
    );
  });

  test("says that a container is waiting while the provider has no room for it", async () => {
    await home.create(agent.pod("unplaced", { container: { resources: { requests: { cpu: "900" } } } }));
    await twin.waitFor("pods", "unplaced");
    await expect(logs("unplaced")).rejects.toThrow('container "main" in pod "unplaced" is waiting to start');
  });
});

describe.concurrent("a log that is read over a WebSocket", () => {
  const read = (options?: object) => logOverWebSocket(home.namespace, "ended", options);
  beforeAll(async () => {
    if (!bed.runsContainers) return;
    const containers = [aContainer("line", "echo one"), aContainer("long", "seq 50000"), aContainer("empty", "true")];
    await home.create(agent.pod("ended", { spec: { restartPolicy: "Never", containers } }));
    await home.waitFor("pods", "ended", inPhase("Succeeded"));
  });

  containerTest("has its only line in each of 100 reads", async () => {
    const reads = [];
    // Reads that overlap are far likelier to lose their end than one after another.
    while (reads.length < 100)
      reads.push(...(await Promise.all(Array.from({ length: 5 }, () => read({ query: "container=line" })))));
    expect(reads.filter((log) => log === "one\n")).toHaveLength(100);
  });

  containerTest.for([
    { name: "it is followed", query: "container=line&follow=true", atLeast: 4 },
    { name: "it is empty", query: "container=empty", atLeast: 0 },
    { name: "it is long", query: "container=long", atLeast: 50_000 },
    {
      name: "it is long, followed and read slowly",
      query: "container=long&follow=true",
      slowly: true,
      atLeast: 50_000,
    },
  ])("is whole when $name", async ({ atLeast, ...options }) => {
    // A busy runtime may lose the last output of a container that exits, so the twin's own log is the measure.
    const want = await twin.get("pods", `ended/log?${options.query}`);
    expect(want.length).toBeGreaterThanOrEqual(atLeast);
    const log = await read(options);
    expect(log === want, `${log.length} of ${want.length} characters`).toBe(true);
  });
});

test("the API server's proxy reaches /healthz, and /pods with the pods as they are at home", async () => {
  const pod = await agent.runPod("listed");
  const proxy = `/api/v1/nodes/${agent.nodeName}/proxy`;
  expect(await consumer.request("GET", `${proxy}/healthz`)).toBe("ok");
  const { kind, items } = await consumer.request("GET", `${proxy}/pods`);
  expect(kind).toBe("PodList");
  expect(items.map(({ metadata }) => metadata.uid)).toContain(pod.metadata.uid);
  expect(new Set(items.map(({ metadata }) => metadata.namespace))).toEqual(new Set([home.namespace]));
});
