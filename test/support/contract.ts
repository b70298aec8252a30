import { randomBytes } from "node:crypto";
import { Duplex, PassThrough, Writable } from "node:stream";
import { pino } from "pino";
import { Receiver, Sender } from "ws";
import { backendOptions } from "../../cmd/agent/backend.ts";
import { agentUsage } from "../../cmd/agent/flags.ts";
import { parseArguments } from "../../cmd/flags/parse.ts";
import type { Harness } from "../../providers/contract/harness.ts";
import { KubernetesBackend } from "../../providers/kubernetes/pods/backend.ts";
import { noRules } from "../../src/api/sync-rules.ts";
import type { Channels, Splicing } from "../../src/backend/access.ts";
import { Cache } from "../../src/kube/cache.ts";
import { Client } from "../../src/kube/client.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { loadKubeconfig } from "../../src/kube/config/kubeconfig.ts";
import { Recorder } from "../../src/kube/recorder.ts";
import { pods } from "../../src/kube/resources.ts";
import { Handover } from "../../src/mapping/handover.ts";
import { Mapping } from "../../src/mapping/mapping.ts";
import { OverlapWatch } from "../../src/network/overlap-watch.ts";
import { readHomeNodes } from "../../src/network/pod-ranges.ts";
import { watchVirtualNodes } from "../../src/node/virtual-nodes.ts";
import { noFacts } from "../../src/translate/placement-facts.ts";
import { Live } from "../../src/util/live.ts";
import { onAbort } from "../../src/util/signals.ts";
import { busyboxImage } from "../bed/layout.ts";
import type { Agent } from "./agent.ts";
import { aContext } from "./context.ts";
import { virtualNodeToleration } from "./pods.ts";

/** The Kubernetes provider in this process, with the namespaces and rights of an agent that has not been started. */
export function kubernetesHarness(agent: Agent): Harness {
  const log = pino({ level: "silent" });
  const reach = (side: "consumer" | "provider", signal: AbortSignal) => {
    const credentials = new Credentials(() => loadKubeconfig(agent.kubeconfigs[side]));
    return { client: new Client(`the ${side}`, { credentials, signal }), log };
  };
  return {
    namespace: agent.home.namespace,
    image: busyboxImage,
    // The shared bed has no metrics-server.
    declares: (call) => call !== "USAGE",
    put(object) {
      const placement = { nodeName: agent.nodeName, tolerations: [virtualNodeToleration] };
      if (object.kind !== "Pod") return agent.home.apply(object);
      const { name, annotations } = object.metadata;
      if (annotations) return agent.home.patch("pods", name, { metadata: { annotations } });
      return agent.home.create({ ...object, spec: { ...object.spec, ...placement } });
    },
    async connect(node, signal) {
      const nodeName = node === "same" ? agent.nodeName : `${agent.nodeName}-other`;
      const home = reach("consumer", signal);
      const homePods = new Cache(home, pods, { fieldSelector: `spec.nodeName=${nodeName}` }).start();
      await homePods.settled();
      const context = aContext({ nodeName, mapping: new Mapping([[agent.home.namespace, agent.twin.namespace]]) });
      const backend = new KubernetesBackend({
        home,
        homePods,
        virtualNodes: watchVirtualNodes(home),
        machines: new Live({ state: "unreadable", reason: "not asked" }),
        pools: new Live(new Map()),
        tunnel: { servesSharedDns: true },
        promiseOf: () => noFacts,
        provider: reach("provider", signal),
        translation: new Live(context),
        handover: new Handover(context.mapping, 60_000),
        syncContext: new Live({ ...context, rules: noRules, ownNamespace: "default" }),
        networks: {
          home: new Live(await readHomeNodes(home.client)),
          providerRanges: new Live([]),
          overlap: new OverlapWatch(undefined),
        },
        recorder: new Recorder(home, { component: "twinlet", host: nodeName }),
        ...backendOptions(parseArguments(agentUsage, []).flags),
      });
      return { backend, access: backend.access, channels: channelsOver(backend.access) };
    },
  };
}

/** Plays kubectl on a spliced WebSocket, where the first byte of each message names its stream. */
function channelsOver(splicing: Splicing): Channels {
  async function open(pod, kind, options, subprotocol, signal, hear) {
    const headers = {
      "sec-websocket-version": "13",
      "sec-websocket-key": randomBytes(16).toString("base64"),
      "sec-websocket-protocol": subprotocol,
    };
    const request = { kind, method: "GET", protocol: "websocket", options, headers } as const;
    const { socket } = await splicing.connect(pod, request, signal);
    onAbort(signal, () => socket.destroy());
    const receiver = new Receiver().on("message", (data) => hear(data[0], data.subarray(1)));
    socket.pipe(receiver.on("error", () => socket.destroy()));
    const sender = new Sender(socket);
    const send = (stream, data, done) =>
      sender.send(Buffer.concat([Buffer.of(stream), data]), { binary: true, fin: true, mask: true }, () => done());
    return { socket, send };
  }

  return {
    check() {},
    async command(pod, { kind, ...options }, signal) {
      const [stdout, stderr] = [new PassThrough(), new PassThrough()];
      let finish;
      const exit = new Promise<number>((resolve) => (finish = resolve)).finally(() => (stdout.end(), stderr.end()));
      const { send } = await open(pod, kind, options, "v5.channel.k8s.io", signal, (stream, data) => {
        if (stream !== 3) [stdout, stderr][stream - 1]?.write(data);
        else if (data.length > 0) {
          const { status, details } = JSON.parse(data);
          finish(status === "Success" ? 0 : Number(details?.causes[0].message));
        }
      });
      const stdin = new Writable({
        write: (data, _encoding, done) => send(0, data, done),
        final: (done) => send(255, Buffer.of(0), done),
      });
      return { stdin, stdout, stderr, exit, resize() {} };
    },
    async forward(pod, port, signal) {
      const connection = new Duplex({
        read() {},
        write: (data, _encoding, done) => send(0, data, done),
        destroy: (error, done) => (socket.destroy(), done(error)),
      });
      // Each stream begins with the port's number.
      const begun = new Set();
      const { socket, send } = await open(
        pod,
        "portforward",
        { ports: port },
        "v4.channel.k8s.io",
        signal,
        (stream, data) => {
          if (begun.has(stream) && stream === 0) connection.push(data);
          begun.add(stream);
        },
      );
      socket.on("close", () => connection.push(null));
      return connection;
    },
  };
}
