import { expect, test } from "vitest";
import { loadProvider } from "../../cmd/agent/backend.ts";
import { agentUsage } from "../../cmd/agent/flags.ts";
import { agentOptions } from "../../cmd/agent/options.ts";
import { parseArguments } from "../../cmd/flags/parse.ts";
import { afterTest } from "../../test/support/after-test.ts";
import { aLog, loopbackApi, until } from "../../test/support/loopback-api.ts";
import { RawPlugin } from "../../test/support/raw-plugin.ts";
import { scratchFiles } from "../../test/support/scratch-files.ts";
import { agentRecordOf } from "../api/agent-record.ts";
import { fixedRoom } from "../backend/room.ts";
import { Live } from "../util/live.ts";
import { runAgent } from "./agent.ts";

/** Each node takes the first of these that is free. */
const ports = Array.from({ length: 50 }, (_, index) => 29_100 + index);
const electionLease = (name: string) => `/apis/coordination.k8s.io/v1/namespaces/default/leases/${name}`;
const nodeLease = (name: string) => `/apis/coordination.k8s.io/v1/namespaces/kube-node-lease/leases/${name}`;
const nodePath = (name: string) => `/api/v1/nodes/${name}`;

/** An API server that stores what it is sent. Its lists are empty and its watches silent. */
async function aCluster() {
  const objects = new Map();
  let version = 0;
  const put = (path: string, object) => {
    const metadata = { uid: path, ...object.metadata, resourceVersion: String(++version) };
    return objects.set(path, { ...object, metadata }).get(path);
  };
  const api = await loopbackApi("http", (call) => {
    const { method } = call.request;
    const path = call.path.replace(/\/status$/, "");
    const stored = objects.get(path);
    if (path === "/version") return call.reply(200, { gitVersion: "v1.35.0" });
    if (path === "/livez") return call.bare(200, "ok");
    if (call.query.watch) return call.response.flushHeaders();
    if (method === "POST") return call.reply(201, put(`${path}/${call.body.metadata.name}`, call.body));
    if (method === "PUT" && stored?.metadata.resourceVersion !== call.body.metadata.resourceVersion)
      return call.reply(409, { kind: "Status" });
    if (method === "PUT") return call.reply(200, put(path, call.body));
    if (/\/(nodes|pods|resourcequotas)$/.test(path)) return call.list(version);
    return stored ? call.reply(200, stored) : call.reply(404, { kind: "Status" });
  });
  const holdElection = (name: string, holderIdentity: string) =>
    put(electionLease(name), {
      metadata: { namespace: "default", name },
      spec: { holderIdentity, leaseDurationSeconds: 3600 },
    });
  const watchesPodsOf = (name: string) =>
    api.calls.some(({ query, closed }) => query.watch && query.fieldSelector === `spec.nodeName=${name}` && !closed);
  return { ...api, objects, holdElection, watchesPodsOf };
}

/** A back end that only records how it is used. */
function aFakeBackend() {
  const connections = [];
  const connect = async ({ home }) => {
    const nodes = new Map<string, AbortSignal>();
    connections.push({ signal: home.client.transport.signal, nodes });
    return {
      addNode(node) {
        nodes.set(node.name, node.home.client.transport.signal);
        return {
          backend: { start() {}, list: () => [] },
          ping: async () => {},
          room: new Live(fixedRoom({ cpu: "1", memory: "1Gi" })),
          additions: new Live({ hasStorage: false }),
        };
      },
    };
  };
  const load = async () => ({ endpoint: { server: "fake" }, isPlugin: false, recognizes: async () => true, connect });
  return { connections, load };
}

const commonFlags = `--nodename a --home-cluster-id home --node-ip 127.0.0.1 --listen-address 127.0.0.1
  --vk-lease-retry-period 100ms --vk-lease-renew-interval 50s --vk-lease-duration 60s`.split(/\s+/);

/** Runs the nodes "a" and "b", on the fake back end unless a provider's server or a plug-in's address is given. */
function startAgent(consumer, { server, plugin }: { server?: string; plugin?: string } = {}) {
  const { connections, load } = aFakeBackend();
  const providerFlags = plugin ? [`--provider=${plugin}`] : ["--foreign-kubeconfig=unread.yaml", "--map=x=x"];
  const { flags } = parseArguments(agentUsage, [...commonFlags, ...providerFlags]);
  const options = agentOptions(flags, {});
  const providerConfig = { server: server ?? "fake", origin: "test" };
  const loadReal = (home, read) => loadProvider(home, { plugin: options.plugin, providerConfig: read }, flags);
  const life = new AbortController();
  const done = runAgent(
    {
      options: { ...options, kubelet: { ...options.kubelet, ports } },
      nodeNames: ["a", "b"],
      log: aLog(),
      homeConfig: () => ({ server: consumer.url, origin: "test" }),
      providerConfig: () => providerConfig,
      loadProvider: (server ?? plugin) ? loadReal : load,
      onReady() {},
    },
    life.signal,
  );
  const stop = () => (life.abort(), done);
  afterTest(stop);
  const runs = (name: string) => consumer.objects.has(nodeLease(name)) && consumer.watchesPodsOf(name);
  return { connections, stop, runs };
}

test("two nodes share one connection, and each has its own Node, Leases and kubelet port", async () => {
  const consumer = await aCluster();
  const { connections, runs, stop } = startAgent(consumer);
  await until(() => runs("a") && runs("b"));

  expect(connections.map(({ nodes }) => new Set(nodes.keys()))).toEqual([new Set(["a", "b"])]);
  const statuses = ["a", "b"].map((name) => consumer.objects.get(nodePath(name)).status);
  for (const { conditions } of statuses)
    expect(conditions).toContainEqual(expect.objectContaining({ type: "Ready", status: "True" }));
  expect(new Set(statuses.map(({ daemonEndpoints }) => daemonEndpoints.kubeletEndpoint.Port)).size).toBe(2);

  const holders = () => ["a", "b"].map((name) => !!consumer.objects.get(electionLease(name)).spec.holderIdentity);
  expect(holders()).toEqual([true, true]);
  await stop();
  expect(holders()).toEqual([false, false]);
});

test("a lost election Lease stops only its own node, and the connection ends with the last node", async () => {
  const consumer = await aCluster();
  const { connections, runs } = startAgent(consumer);
  await until(() => runs("a") && runs("b"));
  const [{ signal, nodes }] = connections;

  consumer.holdElection("a", "another replica");
  await until(() => !consumer.watchesPodsOf("a"));
  expect([nodes.get("a").aborted, nodes.get("b").aborted, signal.aborted]).toEqual([true, false, false]);

  consumer.holdElection("b", "another replica");
  await until(() => !consumer.watchesPodsOf("b"));
  expect(signal.aborted).toBe(true);

  consumer.holdElection("a", "");
  await until(() => connections[1]?.nodes.has("a") === true);
  expect([...connections[1].nodes.keys()]).toEqual(["a"]);
});

test("a standby for every node opens no connection", async () => {
  const consumer = await aCluster();
  for (const name of ["a", "b"]) consumer.holdElection(name, "another replica");
  const { connections } = startAgent(consumer);
  const tries = (name: string) => consumer.calls.filter(({ path }) => path === electionLease(name)).length;
  await until(() => tries("a") > 3 && tries("b") > 3);
  expect(connections).toEqual([]);
  expect(consumer.calls.filter(({ path }) => path.endsWith("/pods"))).toEqual([]);
});

test("on a cluster, nodes read the provider's ranges and machines once, and a lost Lease closes only that node's watches", async () => {
  const [consumer, provider] = [await aCluster(), await aCluster()];
  const { runs } = startAgent(consumer, { server: provider.url });
  const watches = () => provider.calls.filter(({ query, closed }) => query.watch && !closed);
  const watchesTwinsOf = (name: string) =>
    watches().some(
      ({ path, query }) =>
        path.endsWith("/pods") && query.labelSelector.split(",").some((term) => term.endsWith(`=${name}`)),
    );
  const nodeReads = (isWatch: boolean) =>
    provider.calls.filter(({ path, query }) => path === "/api/v1/nodes" && !!query.watch === isWatch).length;
  await until(
    () =>
      runs("a") &&
      runs("b") &&
      watchesTwinsOf("a") &&
      watchesTwinsOf("b") &&
      nodeReads(false) > 1 &&
      nodeReads(true) > 0,
  );
  // One list is for the ranges, and the other starts the watch of the machines.
  expect([nodeReads(false), nodeReads(true)]).toEqual([2, 1]);

  consumer.holdElection("a", "another replica");
  await until(() => !watchesTwinsOf("a"));
  expect(watchesTwinsOf("b")).toBe(true);
  consumer.holdElection("b", "another replica");
  await until(() => expect(watches()).toEqual([]));
});

test("with no --map, every node serves the namespaces that the plug-in names", async () => {
  const [consumer, raw, plugin] = [await aCluster(), new RawPlugin(), `unix://${scratchFiles()("plugin.sock")}`];
  Object.assign(raw.description, { namespaces: ["lab"], architecture: "arm64" });
  await raw.listen(plugin);
  afterTest(() => raw.close());
  const { runs } = startAgent(consumer, { plugin });
  await until(() => runs("a") && runs("b"));
  for (const name of ["a", "b"]) {
    const node = consumer.objects.get(nodePath(name));
    expect(agentRecordOf(node).twinNamespaces).toEqual(["lab"]);
    expect(node.metadata.labels["kubernetes.io/arch"]).toBe("arm64");
  }
});
