import { spawn } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import {
  aDeployment,
  aPodTemplate,
  consumer,
  eventually,
  eventuallyFinds,
  freePort,
  isReady,
  twinlet,
} from "../support/index.ts";
import { startPluginAgent } from "../support/plugin.ts";

const server = `
  require("node:http")
    .createServer((request, response) => response.end(String(process.pid)))
    .listen(process.env.PORT, "127.0.0.1", () => console.log("serving as " + process.pid));`;

function isAlive(pid: string) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

test("a Job and a Deployment run as processes, through kill -9 of the plug-in and of the agent", async (context) => {
  const agent = await startPluginAgent(context, { flags: ["--node-ping-interval=300ms", "--provider-down-after=1s"] });
  const { home, nodeName: node, folder } = agent;
  const port = await freePort();
  const container = {
    command: [process.execPath, "-e", server],
    env: [{ name: "PORT", value: String(port) }],
    ports: [{ containerPort: port }],
    readinessProbe: { tcpSocket: { port }, periodSeconds: 1 },
  };
  await home.create(aDeployment("web", 1, { node, container }));
  const script = `echo $$$$ >> ${folder}/runs; echo begun; until [ -e ${folder}/go ]; do sleep 0.2; done; echo ended`;
  const template = aPodTemplate({ node, script, spec: { restartPolicy: "Never" } });
  await home.create({ apiVersion: "batch/v1", kind: "Job", metadata: { name: "batch" }, spec: { template } });

  const readyPods = () =>
    eventually(async () => {
      const pods = await home.list("pods");
      expect(pods.map(isReady)).toEqual([true, true]);
      return pods.map(({ metadata, status }) => [metadata.uid, status.containerStatuses[0].restartCount]);
    });
  const forwarded = async () => {
    const [program, ...args] = home.kubectlCommand(["port-forward", "--address=127.0.0.1", "deploy/web", `:${port}`]);
    const kubectl = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
    try {
      let said = "";
      kubectl.stdout.on("data", (data) => (said += data));
      const address = await eventuallyFinds(() => /127\.0\.0\.1:\d+/.exec(said)?.[0]);
      return await (await fetch(`http://${address}`)).text();
    } finally {
      kubectl.kill();
    }
  };
  const look = async () => {
    const pods = await readyPods();
    // They are still Ready from before while a restarted agent has yet to hear from the plug-in.
    const [{ metadata }] = await home.list("pods", { labelSelector: "app=web" });
    await eventually(async () => expect(await home.get("pods", `${metadata.name}/log`)).toContain("serving as"));
    const [log, echoed, pid] = await Promise.all([
      home.kubectl(["logs", "deploy/web"]),
      home.kubectl(["exec", "-i", "deploy/web", "--", "sh", "-c", "cat; echo $PORT"], { input: "port " }),
      forwarded(),
    ]);
    return { pods, log: log.trim(), echoed: echoed.trim(), pid };
  };
  const before = await look();
  expect(before).toMatchObject({ log: `serving as ${before.pid}`, echoed: `port ${port}` });

  await agent.killPlugin();
  await eventually(async () => {
    const pods = await home.list("pods");
    expect(pods.filter(({ metadata }) => metadata.labels.app === "web")).toHaveLength(1);
    expect(pods.filter(isReady)).toEqual([]);
  });
  expect(isAlive(before.pid)).toBe(true);
  await agent.startPlugin();
  expect(await look()).toEqual(before);

  await agent.kill();
  await agent.start();
  expect(await look()).toEqual(before);

  // The Job ends while neither is there to see it.
  await Promise.all([agent.kill(), agent.killPlugin()]);
  const runs = () => readFileSync(`${folder}/runs`, "utf8").trim().split("\n");
  writeFileSync(`${folder}/go`, "");
  await eventually(() => !isAlive(runs()[0]));
  await agent.startPlugin();
  await agent.start();
  const job = await home.waitFor("jobs", "batch", ({ status }) => status.succeeded === 1);
  expect([job.status.failed, runs().length]).toEqual([undefined, 1]);
  expect((await home.kubectl(["logs", "job/batch"])).trim()).toBe("begun\nended");

  expect(await twinlet(["remove", node, `--home-kubeconfig=${consumer.kubeconfig}`])).toMatchObject({ code: 0 });
  expect([await agent.node(), isAlive(before.pid)]).toEqual([undefined, false]);
});
