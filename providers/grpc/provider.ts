import { hasCode } from "../../src/kube/errors.ts";
import type { Live } from "../../src/kube/live.ts";
import type { Log } from "../../src/kube/log.ts";
import { digest, keyOf, refOf, sha256, type NamespacedRef } from "../../src/kube/objects.ts";
import { warning, type Notice } from "../../src/kube/recorder.ts";
import type { Pod } from "../../src/kube/types.ts";
import type { Sweep } from "../../src/node/removal.ts";
import {
  Refused,
  type CreateOptions,
  type Creation,
  type Place,
  type PodData,
  type Provider,
  type ProviderListener,
  type Twin,
} from "../../src/pods/provider.ts";
import { graceSeconds } from "../../src/pods/rules.ts";
import type { Peering } from "../../src/translate/peering.ts";
import { podNotices } from "../../src/translate/pod-checks.ts";
import { isFinished } from "../../src/translate/pod-status.ts";
import { PluginAccess } from "./access.ts";
import type { Link } from "./link.ts";
import type { Capability, PodRef } from "./messages.ts";
import { podPart, projectionFor, type Projection, type Referents } from "./orders.ts";
import { PodWatch, type Reported } from "./pod-watch.ts";

export interface PluginOptions {
  readonly link: Link;
  readonly peering: Live<Peering>;
  readonly referents: Referents;
  /** The deadline of each call that is not a stream. */
  readonly callWithinMs: number;
  /** The pod of this name at home. */
  readonly podAt: (ref: NamespacedRef) => Pod | undefined;
  readonly tell: (pod: Pod, notice: Notice) => void;
  readonly log: Log;
}

/** What the plug-in has been sent of one pod. Losing it costs a repeat. */
interface Sent {
  readonly at: number;
  readonly hash: string;
  readonly generation: number | undefined;
  readonly resources: string;
  readonly projection: Projection;
}

export function nodeKey({ homeId, nodeName }: Pick<Peering, "homeId" | "nodeName">): string {
  return `${homeId}/${nodeName}`;
}

/** Runs each pod on a gRPC plug-in. A twin's ID is its pod's UID, since no plug-in makes one by itself. */
export class PluginProvider implements Provider {
  readonly watch: PodWatch;
  readonly access: PluginAccess;
  readonly #options: PluginOptions;
  readonly #node: string;
  readonly #sent = new Map<string | undefined, Sent>();
  #data: PodData | undefined;

  constructor(options: PluginOptions) {
    this.#options = options;
    this.#node = nodeKey(options.peering.value);
    this.watch = new PodWatch(options.link, this.#node, options.log);
    this.access = new PluginAccess(options.link, this.#node, this.watch.description);
  }

  start(listener: ProviderListener, data: PodData): void {
    const { referents, podAt, tell, log } = this.#options;
    this.#data = data;
    referents.onChange((pod) => listener.changed(pod));
    this.watch.synced.follow((synced) => {
      // A plug-in that has restarted may have kept no data.
      if (!synced) for (const [uid, sent] of this.#sent) this.#sent.set(uid, { ...sent, hash: "" });
      listener.placeChanged(undefined);
    });
    const strangers = new WeakSet<Reported>();
    void this.watch.run({
      changed: (reported, gone) => {
        const { ref } = reported;
        if (gone) this.#sent.delete(ref.uid);
        else if (podAt(ref)?.metadata.uid !== ref.uid && !this.#sent.has(ref.uid) && !strangers.has(reported)) {
          strangers.add(reported);
          log.warn({ pod: keyOf(ref) }, "the plug-in reports a pod that this node does not have");
        }
        listener.changed(refOf(keyOf(ref)), gone ? this.#view(reported) : undefined);
      },
      invalid(ref, fault) {
        const [pod, message] = [podAt(ref), `The plug-in sent a status that is ignored, because ${fault}`];
        if (pod?.metadata.uid === ref.uid) tell(pod, warning("InvalidStatus", message));
        else log.warn({ pod: keyOf(ref) }, message);
      },
    });
  }

  ping(withinMs: number): Promise<void> {
    return this.watch.ping(withinMs);
  }

  place(namespace: string): Place {
    if (!this.watch.synced.value) return { state: "loading" };
    return this.#options.peering.value.namespaces.has(namespace)
      ? { state: "ready", name: namespace }
      : { state: "unmapped" };
  }

  /** Of two with one name, the one that has to go comes first. */
  twin(ref: NamespacedRef): Twin | undefined {
    const [all, uid] = [this.watch.named(ref), this.#options.podAt(ref)?.metadata.uid];
    const reported = all.find((each) => each.ref.uid !== uid) ?? all[0];
    return reported && this.#view(reported);
  }

  twinNames(namespace: string): string[] {
    return this.watch.all().flatMap(({ ref }) => (ref.namespace === namespace ? [ref.name] : []));
  }

  /** The watch is the plug-in's own word, and in order. */
  confirm(pod: Pod): Promise<Twin | undefined> {
    if (!this.watch.synced.value) return Promise.reject(new Error("the plug-in has not listed its pods"));
    const reported = this.#reported(pod);
    return Promise.resolve(reported && this.#view(reported));
  }

  isCurrent(pod: Pod): Promise<boolean> {
    const { uid, generation = 1 } = pod.metadata;
    const observed = this.#reported(pod)?.status.observedGeneration ?? this.#sent.get(uid)?.generation ?? 1;
    return Promise.resolve(observed >= generation);
  }

  outcome(): undefined {
    return undefined;
  }

  tidy(): Promise<void> {
    return Promise.resolve();
  }

  async create(pod: Pod, { held }: CreateOptions): Promise<Creation> {
    const { callWithinMs } = this.#options;
    const sentAt = this.#sent.get(pod.metadata.uid)?.at;
    if (sentAt !== undefined && Date.now() < sentAt + callWithinMs) return { lookAgainAt: sentAt + callWithinMs };
    if (this.#sent.delete(pod.metadata.uid)) throw new Refused("the plug-in accepted the pod, but has not reported it");
    const sent = await this.#ensure(pod, { held, existingOnly: false });
    if (sent) for (const notice of podNotices(pod, this.#options.peering.value)) this.#options.tell(pod, notice);
    return { lookAgainAt: Date.now() + (sent ? callWithinMs : 200) };
  }

  async update(pod: Pod): Promise<number | undefined> {
    // A pod that has gone meanwhile is the watch's to report.
    const sent = await this.#ensure(pod, { held: false, existingOnly: true }).catch((error: unknown) => {
      if (!hasCode(error, 404)) throw error;
    });
    return sent && Number.isFinite(sent.projection.dueAt) ? sent.projection.dueAt : undefined;
  }

  async delete(pod: NamespacedRef, { podUid }: Twin, grace: number): Promise<void> {
    const reported = this.watch.named(pod).find(({ ref }) => ref.uid === podUid);
    if (reported) await this.#stop(reported, grace);
  }

  async retire(pod: Pod): Promise<"gone" | "stopping"> {
    const reported = (await this.confirm(pod)) && this.#reported(pod);
    if (reported && !reported.stopping) await this.#stop(reported, graceSeconds(pod));
    return reported ? "stopping" : "gone";
  }

  /** What runs in one namespace, or in all. */
  sweep(namespace?: string): Sweep {
    return {
      twins: () => {
        if (!this.watch.synced.value) return Promise.reject(new Error("the plug-in has not listed its pods"));
        const found = this.watch.all().filter(({ ref }) => ref.namespace === (namespace ?? ref.namespace));
        return Promise.resolve(
          found.map((each) => ({
            podUid: each.ref.uid,
            finished: isFinished(each.status),
            stop: (grace) => this.#stop(each, grace),
          })),
        );
      },
      releaseCopies: () => Promise.resolve(),
    };
  }

  /** Sends the pod unless the plug-in has it as it is. Undefined while what it refers to is not yet known. */
  async #ensure(pod: Pod, mode: { held: boolean; existingOnly: boolean }): Promise<Sent | undefined> {
    const { link, referents, callWithinMs, peering } = this.#options;
    const { uid, generation } = pod.metadata;
    const version = referents.version(pod);
    if (version === undefined || !this.#data) return undefined;
    const [before, part] = [this.#sent.get(uid), podPart(pod, peering.value)];
    const hash = sha256(JSON.stringify([part, version, mode.held]));
    const fresh = before && Date.now() < before.projection.dueAt ? before.projection : undefined;
    if (fresh && before?.hash === hash) return before;

    const [projection, { configMaps, secrets }] = await Promise.all([
      fresh ?? projectionFor(pod, this.#data, peering.value),
      referents.read(pod),
    ]);
    const [configMapsJson, secretsJson] = [configMaps, secrets].map((all) =>
      all.map((each) => JSON.stringify(each)),
    ) as [string[], string[]];
    const request = {
      pod: this.#ref(pod),
      ...part,
      ...mode,
      configMapsJson,
      secretsJson,
      projectedFiles: projection.files,
    };
    await link.call("EnsurePod", request, callWithinMs);
    const sent = { at: Date.now(), hash, generation, resources: before?.resources ?? resourcesOf(pod), projection };
    this.#sent.set(uid, sent);
    return sent;
  }

  async #stop(reported: Reported, graceSeconds: number): Promise<void> {
    const interrupted = reported.stopping?.interrupted ?? !isFinished(reported.status);
    await this.#options.link.call("DeletePod", { pod: reported.ref, graceSeconds }, this.#options.callWithinMs);
    reported.stopping = { dueAt: Date.now() + graceSeconds * 1000, graceSeconds, interrupted };
  }

  #reported(pod: Pod): Reported | undefined {
    const ref = this.#ref(pod);
    return this.watch.named(ref).find((each) => each.ref.uid === ref.uid);
  }

  #ref({ metadata: { namespace = "", name, uid = "" } }: Pod): PodRef {
    return { node: this.#node, namespace, name, uid };
  }

  #view({ ref, status, stopping }: Reported): Twin {
    const lacks = (capability: Capability): boolean => !this.watch.description.value?.capabilities.includes(capability);
    const [pod, sent] = [this.#options.podAt(ref), this.#sent.get(ref.uid)];
    const isResized = pod && sent && (pod.metadata.generation ?? 1) > 1 && sent.resources !== resourcesOf(pod);
    const refusals = {
      debug: lacks("EPHEMERAL_CONTAINERS") ? "debug containers are not supported by this node's plug-in" : undefined,
      resize: isResized && lacks("RESIZE") ? "resizing is not supported by this node's plug-in" : undefined,
    };
    return {
      id: ref.uid,
      podNamespace: ref.namespace,
      podUid: ref.uid,
      status,
      stopping,
      refusals,
      ignoresDeadline: true,
    };
  }
}

function resourcesOf({ spec }: Pod): string {
  return digest([
    spec.resources,
    [...(spec.initContainers ?? []), ...spec.containers].map(({ resources }) => resources),
  ]);
}
