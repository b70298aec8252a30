import type { TestContext } from "vitest";
import type { Agent } from "./agent.ts";
import { consumer } from "./beds.ts";
import type { Cluster } from "./cluster.ts";
import { eventuallySucceeds } from "./eventually.ts";
import { uniqueName } from "./names.ts";
import { aPod } from "./pods.ts";
import { aService } from "./reflected.ts";

/** A Ready pod on an ordinary Node at home, which shows no pod range. The test plays its kubelet. */
export async function homePod(context: TestContext, { home }: Agent, app: string, ip: string) {
  const nodeName = uniqueName("real");
  await consumer.create({
    apiVersion: "v1",
    kind: "Node",
    metadata: { name: nodeName },
    spec: { unschedulable: true },
  });
  context.onTestFinished(() => consumer.delete("nodes", nodeName));
  await home.create(aPod(app, { labels: { app }, spec: { nodeName, tolerations: [{ operator: "Exists" }] } }));
  const conditions = [{ type: "Ready", status: "True" }];
  await home.patch("pods", `${app}/status`, { status: { phase: "Running", conditions, podIP: ip, podIPs: [{ ip }] } });
}

/** An endpoint is an address, or all its fields. */
export function aSlice(name: string, service: string, endpoints: (string | object)[], metadata = {}) {
  const whole = endpoints.map((each) => (typeof each === "string" ? { addresses: [each] } : each));
  return {
    apiVersion: "discovery.k8s.io/v1",
    kind: "EndpointSlice",
    metadata: { name, labels: { "kubernetes.io/service-name": service }, ...metadata },
    addressType: whole[0]["addresses"][0].includes(":") ? "IPv6" : "IPv4",
    ports: [{ name: "", port: 80, protocol: "TCP" }],
    endpoints: whole,
  };
}

export function addressesIn({ endpoints }): string[] {
  return (endpoints ?? []).flatMap(({ addresses }) => addresses);
}

export function slicesOf(cluster: Cluster, service: string) {
  return cluster.list("endpointslices", { labelSelector: `kubernetes.io/service-name=${service}` });
}

/** Sends a marker through the queue of slices, so that what came before it has been dealt with. */
export async function slicesCaughtUp({ home, twin }: Agent) {
  const name = uniqueName("marker");
  await home.create(aService(name, {}, { annotations: { "liqo.io/allow-reflection": "true" } }));
  await home.create(aSlice(name, name, ["192.0.2.250"]));
  await twin.waitFor("endpointslices", name);
}

/** Makes one of Liqo's IP objects, or changes it. */
export async function exposeAddress(home: Cluster, name: string, ip: string, alias: string) {
  await home.apply({ apiVersion: "ipam.liqo.io/v1alpha1", kind: "IP", metadata: { name }, spec: { ip } });
  await home.patch("ips", `${name}/status`, { status: { ip: alias } });
}

/** As much of Liqo's IP kind as the agent reads. */
export async function installIpCrd() {
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  await consumer.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: "ips.ipam.liqo.io" },
    spec: {
      group: "ipam.liqo.io",
      scope: "Namespaced",
      names: { kind: "IP", plural: "ips" },
      versions: [{ name: "v1alpha1", served: true, storage: true, schema, subresources: { status: {} } }],
    },
  });
  await eventuallySucceeds(() => consumer.list("ips"));
}
