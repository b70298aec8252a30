import type { Readable } from "node:stream";
import type { PodAccess, PodUsage, Splicing, StreamRequest, Usage } from "../../../src/backend/access.ts";
import type { Client } from "../../../src/kube/client.ts";
import { ApiError, hasCode } from "../../../src/kube/errors.ts";
import { selectorOf, type Ref } from "../../../src/kube/objects.ts";
import { approximateQuantity } from "../../../src/kube/quantity.ts";
import { pathOf, pods, resource, type Query } from "../../../src/kube/resources.ts";
import type { Upgraded } from "../../../src/kube/stream.ts";
import type { KubeObject, Pod, StringMap } from "../../../src/kube/types.ts";
import { minorVersion } from "../../../src/kube/version.ts";
import { withSourceNamesIn } from "../../../src/mapping/qualified-names.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { isForeignDebugContainer } from "../../../src/translate/pod-changes.ts";
import { nodeOwnerLabels } from "../../../src/translate/pod.ts";
import { originOf } from "../../../src/translate/source-names.ts";
import { messageOf } from "../../../src/util/errors.ts";
import type { Live } from "../../../src/util/live.ts";
import type { TwinPods } from "./twin-pods.ts";

interface PodMetrics extends KubeObject {
  timestamp: string;
  containers?: { name: string; usage?: StringMap }[] | null;
}

const podMetrics = resource<PodMetrics>("metrics.k8s.io/v1beta1", "PodMetrics", "pods");

const urgency = { urgentWithinMs: 5000 };
/** Someone who has asked for logs or a shell would rather wait for a slow provider than be refused. */
const forUser = { urgentWithinMs: 25_000 };
const webSockets = "ExtendWebSocketsToKubelet";
/** The provider's nodes cannot be read, so each is assumed from the minor version that turns it on by default. */
const featuresSince = {
  InPlacePodLevelResourcesVerticalScaling: 36,
  InPlacePodVerticalScalingInitContainers: 36,
  RestartAllContainersOnContainerExits: 36,
  [webSockets]: 31,
};

/** Reaches twins through the provider's API server. */
export class KubernetesAccess implements PodAccess, Splicing {
  readonly streams: Splicing = this;
  readonly #client: Client;
  readonly #twins: TwinPods;
  readonly #translation: Live<TranslationContext>;

  constructor(client: Client, twins: TwinPods, translation: Live<TranslationContext>) {
    this.#client = client;
    this.#twins = twins;
    this.#translation = translation;
  }

  async logs(pod: Pod, options: Query, signal: AbortSignal): Promise<Readable> {
    const path = pathOf(pods, { ...(await this.#twinOf(pod, options)), subresource: "log" }, options);
    return this.#asAtHome(pod, this.#client.transport.download(path, signal));
  }

  async connect(pod: Pod, { kind, options, ...upgrade }: StreamRequest, signal: AbortSignal): Promise<Upgraded> {
    const path = pathOf(pods, { ...(await this.#twinOf(pod, options)), subresource: kind }, options);
    return this.#asAtHome(pod, this.#client.transport.upgrade({ ...upgrade, path }, signal));
  }

  async usage(wanted: readonly Pod[]): Promise<Usage> {
    const byNamespace = new Map<string, Map<string, Pod>>();
    for (const pod of wanted) {
      const { namespace, name = "" } = this.#twins.of(pod)?.metadata ?? {};
      if (namespace) byNamespace.set(namespace, (byNamespace.get(namespace) ?? new Map<string, Pod>()).set(name, pod));
    }
    const results = await Promise.allSettled([...byNamespace].map(([each, byName]) => this.#usageIn(each, byName)));
    const failed = results.find((result) => result.status === "rejected");
    return {
      pods: results.flatMap((result) => (result.status === "fulfilled" ? result.value : [])),
      failure: failed && (hasCode(failed.reason, 404) ? "the provider has no metrics API" : messageOf(failed.reason)),
    };
  }

  async features(): Promise<string[]> {
    const request = { method: "GET", path: "/version", ...urgency } as const;
    const minor = minorVersion((await this.#client.request<{ gitVersion?: string }>(request)).gitVersion ?? "");
    const features = Object.entries(featuresSince).flatMap(([name, since]) => (minor >= since ? [name] : []));
    return (await this.#mayUseWebSockets()) ? features : features.filter((name) => name !== webSockets);
  }

  /** The provider's refusal names the twin, and kubectl prints it. */
  #asAtHome<T>(pod: Pod, request: Promise<T>): Promise<T> {
    return request.catch((error: unknown) => {
      if (!(error instanceof ApiError)) throw error;
      const status = withSourceNamesIn(error.status, originOf(pod, this.#translation.value));
      throw status === error.status ? error : new ApiError(error.code, status);
    });
  }

  /** A WebSocket needs the verb `get`, which Liqo's role lacks. Asking for a pod that is not there costs no write. */
  async #mayUseWebSockets(): Promise<boolean> {
    const [namespace] = this.#translation.value.mapping.targetNamespaces;
    if (namespace === undefined) return false;
    const path = pathOf(pods, { namespace, name: "twinlet.no-such-pod", subresource: "exec" });
    try {
      await this.#client.transport.send({ method: "GET", path, ...urgency });
      return true;
    } catch (error) {
      if (!hasCode(error, 400, 403, 404)) throw error;
      return error.code !== 403;
    }
  }

  async #usageIn(namespace: string, byName: ReadonlyMap<string, Pod>): Promise<PodUsage[]> {
    const labelSelector = selectorOf(nodeOwnerLabels(this.#translation.value));
    const samples = await this.#client.list(podMetrics, { namespace, labelSelector });
    return samples.flatMap(({ metadata, timestamp, containers }) => {
      const pod = byName.get(metadata.name);
      const sampledAt = Date.parse(timestamp);
      // A sample has no UID, and may be of an earlier pod of this name.
      const twinSince = Date.parse((pod && this.#twins.of(pod)?.metadata.creationTimestamp) ?? "");
      if (!pod || !(sampledAt >= twinSince)) return [];
      const usage = (containers ?? []).map(({ name, usage: { cpu = "0", memory = "0" } = {} }) => ({
        name,
        cores: approximateQuantity(cpu),
        workingSetBytes: approximateQuantity(memory),
      }));
      return [{ pod, sampledAt, containers: usage }];
    });
  }

  /** Subresources go by name alone, and the cache may be behind, so this checks that the twin still has its name. */
  async #twinOf(pod: Pod, { container }: Query): Promise<Ref> {
    const cached = this.#twins.of(pod);
    const twin = cached && (await this.#client.get(pods, cached.metadata, forUser));
    const { name } = pod.metadata;
    if (!twin || twin.metadata.uid !== cached.metadata.uid)
      throw new ApiError(404, { message: `pod "${name}" does not exist` });
    if (typeof container === "string" && isForeignDebugContainer(this.#twins.withSourceRecords(twin), container)) {
      const message = `the provider has a debug container "${container}" of its own in pod "${name}"; use another name`;
      throw new ApiError(400, { message });
    }
    return { namespace: twin.metadata.namespace, name: twin.metadata.name };
  }
}
