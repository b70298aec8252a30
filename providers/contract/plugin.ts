import { randomUUID } from "node:crypto";
import { pino } from "pino";
import type { KubeObject, Pod } from "../../src/kube/types.ts";
import { Mapping } from "../../src/mapping/mapping.ts";
import { referencesOf } from "../../src/mapping/references.ts";
import { plainContext } from "../../src/translate/context.ts";
import { InputError } from "../../src/util/errors.ts";
import { Live } from "../../src/util/live.ts";
import { onAbort } from "../../src/util/signals.ts";
import { timestamp } from "../../src/util/time.ts";
import { PluginBackend } from "../grpc/client/backend.ts";
import { podRefOf } from "../grpc/client/ensure-request.ts";
import { PluginClient } from "../grpc/client/plugin-client.ts";
import type { PodReferences } from "../grpc/client/pod-references.ts";
import { nodeKey } from "../grpc/client/pod-watch.ts";
import type { Address } from "../grpc/protocol/address.ts";
import type { Check } from "./check-context.ts";
import type { Harness } from "./harness.ts";
import { shortenedGrace } from "./life-checks.ts";
import { contract, runSuite, type SuiteOptions } from "./suite.ts";

export interface PluginCheckOptions extends SuiteOptions {
  readonly namespace: string | undefined;
  readonly image: string;
}

/** Runs the contract against a plug-in through the agent's own client, as a node that no cluster has. */
export async function checkPlugin(address: Address, options: PluginCheckOptions): Promise<void> {
  const callWithinMs = Math.min(options.withinMs, 30_000);
  const life = new AbortController();
  const client = new PluginClient(address, life.signal);
  const release = onAbort(options.signal, () => life.abort(options.signal.reason));
  const description = await client.describe(callWithinMs).finally(release);
  const { namespaces, capabilities } = description;
  const namespace = options.namespace ?? namespaces[0] ?? "default";
  if (namespaces.length > 0 && !namespaces.includes(namespace))
    throw new InputError(`the plug-in does not serve namespace ${namespace}; it serves ${namespaces.join(", ")}`);

  const consumer = new FakeConsumer();
  const context = plainContext({
    homeId: `check-${randomUUID()}`,
    providerId: "plugin",
    nodeName: "check",
    nodeIp: "127.0.0.1",
    mapping: new Mapping([[namespace, namespace]]),
  });
  const deletePod = (pod: KubeObject): Promise<unknown> =>
    client.call("DeletePod", { pod: podRefOf(nodeKey(context), pod), graceSeconds: 1 }, callWithinMs);
  const problems = new Set<string>();
  const harness: Harness = {
    namespace,
    image: options.image,
    declares: (call) => capabilities.includes(call),
    put: (object) => Promise.resolve(consumer.put(object, context.nodeName)),
    connect(node, signal) {
      const backend = new PluginBackend({
        client: new PluginClient(address, signal),
        translation: new Live(node === "same" ? context : { ...context, nodeName: "other" }),
        references: consumer,
        data: {
          token: () => Promise.resolve({ value: "a-token-that-opens-nothing", lifetimeSeconds: 3600 }),
          trustAnchors: () => Promise.resolve(undefined),
        },
        callWithinMs,
        pods: { get: ({ name }) => consumer.pods().find(({ metadata }) => metadata.name === name), onChange() {} },
        recordEvent(_pod, { reason, message }) {
          if (reason === "InvalidStatus") problems.add(message);
        },
        log: pino({ level: "warn" }, { write: (line) => void problems.add((JSON.parse(line) as { msg: string }).msg) }),
      });
      return Promise.resolve({ backend, access: backend.access, channels: backend.access });
    },
  };

  // The client never sends this by itself, though a race can.
  const unknownPod: Check = {
    name: "deleting an unknown pod is no error",
    async run(t) {
      await deletePod({ metadata: { ...t.metadata(), uid: randomUUID() } });
    },
  };
  try {
    await runSuite(harness, [...contract, shortenedGrace, unknownPod], options);
    const name = "every status is valid, and of the node that watches";
    options.report(
      problems.size > 0 ? { name, verdict: "FAILED", why: [...problems].join("; ") } : { name, verdict: "ok" },
    );
  } finally {
    // The suite cannot see a pod that was accepted and never reported.
    await Promise.allSettled(consumer.pods().map(deletePod));
    life.abort();
  }
}

/** Stores the checks' objects in place of an API server. */
class FakeConsumer implements PodReferences {
  readonly #objects = new Map<string, KubeObject>();
  #version = 0;

  put<T extends KubeObject>(object: T, nodeName: string): T {
    const key = `${object.kind}/${object.metadata.name}`;
    const made = { uid: randomUUID(), creationTimestamp: timestamp(Date.now()), generation: 1 };
    const resourceVersion = String(++this.#version);
    const metadata = { ...(this.#objects.get(key)?.metadata ?? made), ...object.metadata, resourceVersion };
    const stored = { ...object, metadata, ...("spec" in object && { spec: { ...(object.spec as object), nodeName } }) };
    this.#objects.set(key, stored);
    return stored;
  }

  pods(): Pod[] {
    return [...this.#objects.values()].filter((object): object is Pod => object.kind === "Pod");
  }

  version(pod: Pod): string {
    return Object.values(this.#references(pod))
      .flatMap((all) => all.map(({ metadata }) => metadata.resourceVersion))
      .join();
  }

  read(pod: Pod): ReturnType<PodReferences["read"]> {
    return Promise.resolve(this.#references(pod));
  }

  notify(): void {}

  #references({ spec }: Pod): Record<"configMaps" | "secrets", KubeObject[]> {
    const { configMaps, secrets } = referencesOf(spec);
    const all = (kind: string, names: Iterable<string>): KubeObject[] =>
      [...names].flatMap((name) => this.#objects.get(`${kind}/${name}`) ?? []);
    return { configMaps: all("ConfigMap", configMaps), secrets: all("Secret", secrets) };
  }
}
