import { Cache } from "../../src/kube/cache.ts";
import { Client } from "../../src/kube/client.ts";
import { Credentials } from "../../src/kube/config/credentials.ts";
import { kubeconfigSource } from "../../src/kube/config/kubeconfig.ts";
import { keyOf } from "../../src/kube/objects.ts";
import type { Change } from "../../src/kube/store.ts";
import type { KubeObject, Resource } from "../../src/kube/types.ts";
import { createLog } from "../../src/util/log.ts";
import type { Cluster } from "./cluster.ts";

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
    /** Calls the listener with all the objects after each change. */
    follow: (listener: (objects: T[]) => void) => cache.onChange(() => listener(cache.list())),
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
