import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { Api } from "../bed/api.ts";
import {
  aPod,
  bed,
  consumer,
  containerTest,
  eventually,
  freePort,
  idle,
  isReady,
  loadImage,
  provider,
  startAgent,
  uniqueName,
} from "../support/index.ts";

async function providerNamespace({ onTestFinished }) {
  const namespace = await provider.createNamespace();
  onTestFinished(() => provider.deleteNamespace(namespace.namespace));
  return namespace;
}

function apiFrom(kubeconfig: string) {
  const { clusters, users } = parse(readFileSync(kubeconfig, "utf8"));
  const { server, "certificate-authority-data": ca } = clusters[0].cluster;
  return new Api({ server, ca: Buffer.from(ca, "base64"), credential: users[0].user });
}

describe.concurrent("the bed", () => {
  test("has two separate clusters", async (context) => {
    const { namespace } = await providerNamespace(context);
    expect(await consumer.get("namespaces", namespace)).toBeUndefined();
  });

  test("turns a pod Ready on the provider, and ends it long before its grace period does", async (context) => {
    const namespace = await providerNamespace(context);
    await namespace.create(aPod("idle", { spec: { terminationGracePeriodSeconds: 600 } }));
    await namespace.waitFor("pods", "idle", isReady);
    await namespace.delete("pods", "idle");
    await namespace.waitForDeletion("pods", "idle");
  });

  containerTest("runs a container under the provider's kubelet, from an image loaded by name", async (context) => {
    const namespace = await providerNamespace(context);
    const image = `bed.test/${uniqueName()}:1`;
    await loadImage(bed, [image]);
    await namespace.create(aPod("hello", { script: `echo hello from $HOSTNAME; ${idle}`, container: { image } }));
    const pod = await namespace.waitFor("pods", "hello", isReady);

    expect(pod.spec.nodeName).toBe("worker");
    await eventually(async () => expect(await namespace.get("pods", "hello/log")).toBe("hello from hello\n"));
    expect(await namespace.kubectl(["exec", "-i", "hello", "--", "cat"], { input: "echo" })).toBe("echo");
  });

  containerTest("lets a pod reach a server of the test's", async (context) => {
    const port = await freePort();
    const server = createServer((_request, response) => response.end("pong")).listen(port, bed.hostAddress);
    context.onTestFinished(() => void server.close());
    const namespace = await providerNamespace(context);
    const script = `wget -qO- http://${bed.hostAddress}:${port}`;
    await namespace.create(aPod("caller", { script, spec: { restartPolicy: "Never" } }));

    await namespace.waitFor("pods", "caller", (pod) => pod.status.phase === "Succeeded");
    expect(await namespace.get("pods", "caller/log")).toBe("pong");
  });

  test("gives an agent rights in its twin namespaces alone, and audits it", async (context) => {
    const agent = await startAgent(context, { start: false });
    const api = apiFrom(agent.kubeconfigs.provider);
    await api.request("GET", `/api/v1/namespaces/${agent.twin.namespace}/pods`);
    await api.request("GET", "/api/v1/namespaces/default/pods");

    await eventually(async () => {
      const entries = await provider.audit(agent.user, { resource: "pods" });
      const codes = Object.fromEntries(entries.map((entry) => [entry.objectRef.namespace, entry.responseStatus.code]));
      expect(codes).toEqual({ [agent.twin.namespace]: 200, default: 403 });
    });
  });

  test("cuts one agent off from the provider without disturbing others", async (context) => {
    const agent = await startAgent(context, { start: false, cuttable: true });
    const api = apiFrom(agent.kubeconfigs.provider);
    // A server is not ready while etcd takes over two seconds to answer.
    const isServed = async () => expect(await api.tryGet("/readyz")).toBe("ok");
    await eventually(isServed);

    agent.links.provider.cut();
    expect(await api.tryGet("/readyz")).toBeUndefined();
    await eventually(async () => expect(await provider.request("GET", "/readyz")).toBe("ok"));

    agent.links.provider.restore();
    await eventually(isServed);
  });
});
