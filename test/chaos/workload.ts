import { setTimeout as sleep } from "node:timers/promises";
import { ApiError, type Cluster } from "../support/cluster.ts";
import { aPod } from "../support/pods.ts";
import { planAnnotation } from "./kubelet.ts";
import { sharedNamespace, type PodPlan, type Step } from "./schedule.ts";

/** The step that last wrote an object, in a label that its twin must come to have. */
export const editLabel = "edit";
const patienceMs = 10_000;
/** A namespace can join again only once it has left, which the faults hold up. */
const rejoinPatienceMs = 90_000;

export function anObject(plural: string, name: string, edit: string, variant = "Delete", plan?: PodPlan) {
  const metadata = { name, labels: { [editLabel]: edit } };
  if (plural === "pods") return plannedPod(metadata, plan!);
  const claim = { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } } };
  const fields = {
    configmaps: { kind: "ConfigMap", data: { edit } },
    secrets: {
      kind: "Secret",
      metadata: { ...metadata, annotations: { "liqo.io/allow-reflection": "true" } },
      stringData: { edit },
    },
    services: { kind: "Service", spec: { selector: { app: name }, ports: [{ port: 80 }] } },
    persistentvolumeclaims: {
      kind: "PersistentVolumeClaim",
      spec: { ...claim, storageClassName: variant.toLowerCase() },
    },
  };
  return { apiVersion: "v1", metadata, ...fields[plural] };
}

function plannedPod({ name, labels }, plan: PodPlan) {
  const sources = {
    configmaps: { configMap: { name: "item-0", optional: true } },
    secrets: { secret: { secretName: "item-0", optional: true } },
    persistentvolumeclaims: { persistentVolumeClaim: { claimName: "item-0" } },
  };
  return aPod(name, {
    labels: { ...labels, app: "item-0" },
    annotations: { [planAnnotation]: JSON.stringify(plan) },
    container: { resources: { requests: { cpu: `${plan.milliCpu}m` } } },
    spec: {
      restartPolicy: plan.restartPolicy,
      automountServiceAccountToken: !!plan.hasToken,
      volumes: plan.uses && [{ name: "data", ...sources[plan.uses] }],
    },
  });
}

export function anOffloading({ shared = false }) {
  return {
    apiVersion: "offloading.liqo.io/v1beta1",
    kind: "NamespaceOffloading",
    metadata: { name: "offloading", ...(shared && { annotations: { "twinlet.dev/share": "true" } }) },
    spec: shared ? { namespaceMappingStrategy: "SelectedName", remoteNamespaceName: sharedNamespace } : {},
  };
}

/** The users of the consumer. Operations on one object keep their order, and each is tried for a while. */
export class Workload {
  #consumer: Cluster;
  #isShared: boolean;
  #queues = new Map<string, Promise<unknown>>();

  constructor(consumer: Cluster, { shared = false }) {
    this.#isShared = shared;
    this.#consumer = consumer;
  }

  /** Gives whether it took effect. */
  perform(step: Step, index: number) {
    const key = [step.what.split(" ")[1], step.namespace, step.name].join("/");
    const isRejoining = this.#isShared && step.what === "create mapping";
    const deadline = Date.now() + (isRejoining ? rejoinPatienceMs : patienceMs);
    const result = (this.#queues.get(key) ?? Promise.resolve()).then(async () => {
      for (; ; await sleep(500)) {
        try {
          return !!(await this.#request(step, String(index)));
        } catch (error) {
          const status = error instanceof ApiError ? error.status : 0;
          if (status === 404 || Date.now() > deadline) return false;
        }
      }
    });
    this.#queues.set(key, result);
    return result;
  }

  finished() {
    return Promise.all(this.#queues.values());
  }

  #request({ what, namespace, name = "offloading", variant, pod }: Step, edit: string) {
    const home = this.#consumer.in(namespace!);
    const [verb, kind] = what.split(" ");
    const plural = kind === "mapping" ? "namespaceoffloadings" : kind;
    if (verb === "delete") return home.delete(plural, name, variant === "force" ? { gracePeriodSeconds: 0 } : {});
    if (kind === "mapping") {
      if (verb === "edit") return home.patch(plural, name, { spec: { podOffloadingStrategy: variant } });
      return home.create(anOffloading({ shared: this.#isShared }));
    }
    if (verb === "create") return home.create(anObject(plural, name, edit, variant, pod));
    const contents = {
      pods: { spec: { containers: [{ name: "main", image: `bed.test/app:${edit}` }] } },
      configmaps: { data: { edit } },
      secrets: { stringData: { edit } },
    };
    return home.patch(plural, name, { metadata: { labels: { [editLabel]: edit } }, ...contents[plural] }, "strategic");
  }
}
