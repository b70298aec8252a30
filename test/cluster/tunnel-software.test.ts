import { expect } from "vitest";
import { attempt, bedScript } from "../bed/commands.ts";
import { loadImage } from "../bed/images.ts";
import { aDeployment, aPod, containerTest, eventually, isReady } from "../support/index.ts";
import { aConfigMap, aService } from "../support/reflected.ts";
import { answerers, startTunnelAgent, useTunnelBed } from "../support/tunnel.ts";

// Debian's own programs, unchanged, on both sides of the tunnel.
const apart = useTunnelBed();

containerTest("an offloaded pgbench runs against PostgreSQL at home", async (context) => {
  const image = "bed.test/postgres:1";
  const [agent] = await Promise.all([
    startTunnelAgent(context, { clusters: apart }),
    loadImage(apart.bed, [image], "postgres"),
  ]);
  const server = `initdb -D /tmp/data && echo 'host all all all trust' >>/tmp/data/pg_hba.conf &&
    exec postgres -D /tmp/data -h '*' -k /tmp -F`;
  const readinessProbe = { tcpSocket: { port: 5432 }, periodSeconds: 1 };
  await agent.home.create(aService("db", { selector: { app: "db" }, ports: [{ port: 5432 }] }));
  await agent.home.create(
    aPod("db", { node: "home", labels: { app: "db" }, script: server, container: { image, readinessProbe } }),
  );
  await agent.home.waitFor("pods", "db", isReady);

  // The last run opens a new connection for each transaction.
  const script = "pgbench -h db -i -s 2 && pgbench -h db -c 8 -t 250 && pgbench -h db -c 2 -t 100 -C";
  await agent.home.create(agent.pod("pgbench", { script, container: { image }, spec: { restartPolicy: "Never" } }));
  const hasEnded = ({ status }) => ["Succeeded", "Failed"].includes(status.phase);
  const { status } = await agent.home.waitFor("pods", "pgbench", hasEnded, { timeoutMs: 150_000 });
  const output = await agent.home.kubectl(["logs", "pgbench"]);
  expect(status.phase, output).toBe("Succeeded");
  expect(output.match(/(?<=actually processed: ).*/g)).toEqual(["2000/2000", "200/200"]);
});

containerTest("an nginx Deployment across both sides loses no request during a rolling update", async (context) => {
  const image = "bed.test/nginx:1";
  const [agent] = await Promise.all([
    startTunnelAgent(context, { clusters: apart }),
    loadImage(apart.bed, [image], "nginx"),
  ]);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((kind) => `${kind}_temp_path /tmp;`)
    .join(" ");
  const configuration = `daemon off; pid /tmp/nginx.pid; events {}
    http { access_log off; ${temporary} server { listen 80; return 200 $hostname; } }`;
  await agent.home.create(aConfigMap("nginx", { "nginx.conf": configuration }));
  await agent.home.create(aService("web", { selector: { app: "web" }, ports: [{ port: 80, targetPort: "http" }] }));
  const container = {
    image,
    command: ["nginx", "-e", "stderr", "-c", "/conf/nginx.conf"],
    ports: [{ name: "http", containerPort: 80 }],
    readinessProbe: { httpGet: { port: "http" }, periodSeconds: 1, timeoutSeconds: 5 },
    // As on any cluster, a server has to outlast the news of its end.
    lifecycle: { preStop: { sleep: { seconds: 5 } } },
    volumeMounts: [{ name: "conf", mountPath: "/conf" }],
  };
  const nodes = { key: "kubernetes.io/hostname", operator: "In", values: ["home", agent.nodeName] };
  const spread = {
    maxSkew: 1,
    topologyKey: nodes.key,
    whenUnsatisfiable: "DoNotSchedule",
    matchLabelKeys: ["pod-template-hash"],
  };
  const spec = {
    volumes: [{ name: "conf", configMap: { name: "nginx" } }],
    tolerations: [{ key: "virtual-node.liqo.io/not-allowed", operator: "Exists" }],
    affinity: {
      nodeAffinity: {
        requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [{ matchExpressions: [nodes] }] },
      },
    },
    topologySpreadConstraints: [{ ...spread, labelSelector: { matchLabels: { app: "web" } } }],
  };
  await agent.home.create(aDeployment("web", 4, { container, spec }));
  const clients = await Promise.all([agent.probe("here", { node: "home" }), agent.probe("there")]);
  const servedByFour = async () => {
    await agent.home.kubectl(["rollout", "status", "deployment/web", "--timeout=120s"]);
    return eventually(async () => {
      const pods = await agent.home.list("pods", { labelSelector: "app=web" });
      expect(pods.map((pod) => pod.spec.nodeName).sort()).toEqual(["home", "home", agent.nodeName, agent.nodeName]);
      const names = pods.map(({ metadata }) => metadata.name).sort();
      for (const client of clients) expect(await answerers(client, "web", 60)).toEqual(names);
      return names;
    });
  };
  const before = await servedByFour();

  let isOver = false;
  const loads = clients.map(async (client) => {
    const seen = new Set<string>();
    while (!isOver) for (const answer of await answerers(client, "web", 50)) seen.add(answer);
    return seen;
  });
  await agent.home.kubectl(["rollout", "restart", "deployment/web"]);
  const after = await servedByFour().finally(() => (isOver = true));
  for (const seen of await Promise.all(loads)) expect(seen).toEqual(new Set([...before, ...after]));
});

containerTest("the demo has an offloaded pod call a Service at home", async () => {
  const { code, stdout, stderr } = await attempt(bedScript("../demo/main.ts"));
  expect(code, `${stdout}\n${stderr}`).toBe(0);
  expect(stdout).toContain("wget -qO- http://greeter\nGreetings from the consumer\n");
});
