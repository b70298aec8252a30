import type { PodAccess, StreamRequest } from "../backend/access.ts";
import type { Backend } from "../backend/backend.ts";
import { Rejection, type Call } from "../http/call.ts";
import type { Cache } from "../kube/cache.ts";
import { hasCode } from "../kube/errors.ts";
import type { Health } from "../kube/health.ts";
import { allContainerStatuses, isFinished } from "../kube/pods.ts";
import type { Pod } from "../kube/types.ts";
import { allContainers } from "../mapping/references.ts";
import { isPlaceholder, notOffloaded } from "../translate/pod-placeholder.ts";
import { messageOf } from "../util/errors.ts";
import type { Live } from "../util/live.ts";
import { onAbort } from "../util/signals.ts";
import { cutLog, relayLog } from "./log-relay.ts";
import { openInTime } from "./opening.ts";
import { logOptions, streamRequest } from "./options.ts";
import { splice } from "./splice.ts";

export interface PodStreamsOptions {
  /** The pods bound to this node. No other is ever served. */
  readonly pods: Pick<Cache<Pod>, "get" | "list" | "client">;
  readonly backend: Backend;
  readonly access: PodAccess;
  readonly health: Live<Health>;
  readonly mostStreams: number;
}

/** Logs, exec, attach and port-forward. Streams have no time limit, and end when the agent stops being the leader. */
export class PodStreams {
  readonly #options: PodStreamsOptions;
  #open = 0;

  constructor(options: PodStreamsOptions) {
    this.#options = options;
  }

  get open(): number {
    return this.#open;
  }

  async logs(call: Call, [namespace = "", name = "", container = ""]: readonly string[]): Promise<void> {
    const pod = this.#options.pods.get({ namespace, name });
    if (!pod) throw new Rejection(404, `pod ${JSON.stringify(name)} does not exist`);
    if (isPlaceholder(pod)) throw new Rejection(400, notOffloaded.message);
    if (!hasContainer(pod, container)) {
      throw new Rejection(404, `container ${JSON.stringify(container)} not found in pod "${name}"`);
    }
    if (!this.#isPlaced(pod, container)) {
      const statuses = [...allContainerStatuses(pod.status), ...(pod.status?.ephemeralContainerStatuses ?? [])];
      const waiting = statuses.find((each) => each.name === container)?.state?.waiting;
      const state = isFinished(pod.status)
        ? "is not available"
        : `is waiting to start: ${waiting?.reason ?? "ContainerCreating"}`;
      throw new Rejection(400, `container "${container}" in pod "${name}" ${state}`);
    }
    await this.#stream(
      call,
      (signal) => this.#options.access.logs(pod, logOptions(call.query, container), signal),
      (log) => relayLog(call, log),
      () => cutLog(call.response, "this replica of the agent has stopped working"),
    );
  }

  /** The path is namespace and pod, perhaps the pod's UID, and for exec and attach the container. */
  async connect(
    call: Call,
    kind: StreamRequest["kind"],
    [namespace = "", name = "", ...rest]: readonly string[],
  ): Promise<void> {
    const container = kind === "portforward" ? undefined : rest.pop();
    const [uid] = rest;
    const pod = this.#options.pods.get({ namespace, name });
    if (!pod || (uid !== undefined && uid !== pod.metadata.uid)) throw new Rejection(404, "pod does not exist");
    if (isPlaceholder(pod)) throw new Rejection(400, notOffloaded.message);
    const missing =
      container === undefined ? "pod does not exist" : `container not found (${JSON.stringify(container)})`;
    if (container !== undefined && !hasContainer(pod, container)) throw new Rejection(404, missing);
    const request = streamRequest(call, kind, container);
    const { upgrade } = call;
    if (!upgrade) throw new Rejection(400, 'Upgrade request required: the header "Connection: Upgrade" is missing');
    if (!this.#isPlaced(pod, container)) throw new Rejection(404, missing);
    const { streams } = this.#options.access;
    if (!("connect" in streams)) {
      return this.#stream(
        call,
        async () => {
          streams.check(kind);
          return import("./streams/serve.ts");
        },
        ({ serveChannels }) => serveChannels(call, upgrade, request, pod, streams),
      );
    }
    await this.#stream(
      call,
      (signal) => streams.connect(pod, request, signal),
      (upgraded) => {
        call.response.detachSocket(upgrade.socket);
        return splice(upgrade.socket, upgrade.head, upgraded);
      },
    );
  }

  /** Whether a node of the provider has taken the pod's twin, and this container. Throws if that cannot be known. */
  #isPlaced({ metadata: { namespace = "", name, uid }, spec }: Pod, container: string | undefined): boolean {
    const { backend, health } = this.#options;
    if (health.value.state === "down") throw new Rejection(500, health.value.cause);
    const { twin, namespace: twins } = backend.get({ namespace, name });
    if (twins.state === "loading") throw new Rejection(500, "the provider has not listed its pods yet");
    if (twins.state === "unavailable") throw new Rejection(500, twins.reason);
    if (!twin || twin.podUid !== uid || !twin.status.containerStatuses) return false;
    // A debug container can be given the name of a container that the provider has injected.
    const isIn = (list: readonly { name: string }[] | undefined): boolean =>
      !!list?.some((each) => each.name === container);
    return !isIn(spec.ephemeralContainers) || isIn(twin.status.ephemeralContainerStatuses);
  }

  async #stream<T>(
    call: Call,
    open: (signal: AbortSignal) => Promise<T>,
    relay: (stream: T) => Promise<void>,
    cut = (): void => void call.request.socket.destroy(),
  ): Promise<void> {
    const { mostStreams, pods } = this.#options;
    if (this.#open >= mostStreams)
      throw new Rejection(429, `this node serves at most ${mostStreams} streams at once (--max-streams)`);
    this.#open++;
    const release = onAbort(pods.client.transport.signal, cut);
    try {
      const stream = await openInTime(call.signal, open).catch((error: unknown) => {
        // An API server shows its user the text of a 400 or a 500, and hides that of a 502 or a 503.
        if (hasCode(error, 400, 404)) throw new Rejection(error.code, error.message);
        throw new Rejection(
          hasCode(error, 422) ? 400 : 500,
          `the provider did not open the stream: ${messageOf(error)}`,
        );
      });
      await relay(stream);
    } finally {
      release();
      this.#open--;
    }
  }
}

/** A container that the provider has injected is not the pod's. */
function hasContainer({ spec }: Pod, container: string): boolean {
  return allContainers(spec).some(({ name }) => name === container);
}
