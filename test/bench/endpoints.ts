import { endpointSlices } from "../../src/kube/resources.ts";
import { Agent, consumer, provider } from "../support/index.ts";
import { observe } from "../support/observe.ts";
import { aService } from "../support/reflected.ts";
import { median, seconds, type Figure } from "./figures.ts";
import { heartbeats } from "./load.ts";

const total = 1000;
const changes = 10;

function aSlice(service: string, index: number, size: number) {
  return {
    apiVersion: "discovery.k8s.io/v1",
    kind: "EndpointSlice",
    metadata: { name: `${service}-${index}`, labels: { "kubernetes.io/service-name": service } },
    addressType: "IPv4",
    ports: [{ name: "", port: 80 }],
    endpoints: Array.from({ length: size }, (_, offset) => index * size + offset).map((number) => ({
      addresses: [`10.9.${Math.floor(number / 250)}.${(number % 250) + 1}`],
      conditions: { ready: true, serving: true, terminating: false },
      nodeName: "home",
      targetRef: { kind: "Pod", name: `${service}-${number}` },
    })),
  };
}

async function withSlicesOf(agent: Agent, size: number): Promise<Figure[]> {
  const service = `by-${size}`;
  const watch = await observe(provider, endpointSlices, `kubernetes.io/service-name=${service}`);
  await agent.home.create(aService(service));
  for (let index = 0; index < total / size; index++) await agent.home.create(aSlice(service, index, size));
  await watch.count(total / size, ({ endpoints }) => endpoints?.length === size);

  const since = new Date();
  const times = [];
  for (let change = 0; change < changes; change++) {
    const patch = [{ op: "replace", path: `/endpoints/${change}/conditions/ready`, value: false }];
    times.push(
      await seconds(async () => {
        await agent.home.patch("endpointslices", `${service}-0`, patch, "json");
        await watch.count(
          1,
          ({ endpoints }) => endpoints?.filter(({ conditions }) => !conditions?.ready).length === change + 1,
        );
      }),
    );
  }
  watch.stop();
  await heartbeats(consumer, agent.nodeName, 2);
  const requests = await Promise.all(
    [consumer, provider].map((cluster) => cluster.audit(agent.user, { since, writes: true })),
  );
  const writes = requests.flat().filter(({ objectRef }) => !["leases", "nodes"].includes(objectRef.resource));
  return [
    { name: `in slices of ${size}: shown on the provider, median`, value: median(times) * 1000, unit: "ms" },
    { name: `  slowest of ${changes}`, value: Math.max(...times) * 1000, unit: "ms", atMost: 1000 },
    { name: "  the agent's writes for each change", value: writes.length / changes, unit: "", atMost: 1 },
  ];
}

export async function measure(): Promise<Figure[]> {
  const agent = new Agent({ flags: ["--node-lease-duration=4s"] });
  await agent.setUp();
  // Kubernetes' controller makes slices of 100, and the API allows 1,000.
  const figures = [...(await withSlicesOf(agent, 100)), ...(await withSlicesOf(agent, total))];
  await agent.stop();
  return figures;
}
