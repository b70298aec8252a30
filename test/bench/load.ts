import { Cache } from "../../src/kube/cache.ts";
import { Client } from "../../src/kube/client.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { kubeconfigSource } from "../../src/kube/config/kubeconfig.ts";
import { keyOf } from "../../src/kube/objects.ts";
import type { Change } from "../../src/kube/store.ts";
import type { KubeObject, Resource } from "../../src/kube/types.ts";
import { createLog } from "../../src/util/log.ts";
import { eventually, type Cluster } from "../support/index.ts";

/** Does the work for each item, 16 at a time. */
export async function forEach<T>(items: readonly T[], work: (item: T) => Promise<unknown>): Promise<void> {
  const left = items.values();
  const worker = async () => {
    for (const item of left) await work(item);
  };
  await Promise.all(Array.from({ length: 16 }, worker));
}

/** A watch of a kind in all namespaces, so that waiting for a state puts no load on the server. */
export async function observe<T extends KubeObject>(cluster: Cluster, resource: Resource<T>, labelSelector?: string) {
  const life = new AbortController();
  const credentials = new Credentials(kubeconfigSource(cluster.kubeconfig));
  const client = new Client(cluster.name, { credentials, signal: life.signal });
  const cache = new Cache({ client, log: createLog() }, resource, { labelSelector });
  await cache.start().settled();
  let onChange = (_change: Change<T>) => {};
  cache.onChange((change) => onChange(change));
  return {
    stop: () => life.abort(),
    /** Resolves as soon as this many objects pass the test. */
    count: (wanted: number, test: (object: T) => boolean = () => true) =>
      new Promise<void>((resolve, reject) => {
        const giveUp = setTimeout(
          () => reject(new Error(`never saw ${wanted} ${resource.plural} in that state`)),
          600_000,
        );
        // Each change costs one test, however many objects there are.
        const passing = new Set(cache.list().flatMap((object) => (test(object) ? [keyOf(object.metadata)] : [])));
        const check = () => {
          if (passing.size !== wanted) return;
          clearTimeout(giveUp);
          onChange = () => {};
          resolve();
        };
        onChange = ({ object, removed }) => {
          passing[!removed && test(object) ? "add" : "delete"](keyOf(object.metadata));
          check();
        };
        check();
      }),
  };
}

/** Waits for some heartbeats, by which time the agent has done all that its start or the last load asked of it. */
export async function heartbeats(consumer: Cluster, nodeName: string, count: number): Promise<void> {
  const seen = new Set();
  await eventually(async () => {
    seen.add((await consumer.in("kube-node-lease").get("leases", nodeName)).spec.renewTime);
    return seen.size > count;
  });
}
