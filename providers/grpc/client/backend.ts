import {
  Refused,
  type CreateOptions,
  type SearchOptions,
  type Sighting,
  type TwinLookup,
  type Backend,
  type BackendListener,
  type Twin,
} from "../../../src/backend/backend.ts";
import type { PodData } from "../../../src/backend/pod-data.ts";
import { graceSeconds } from "../../../src/backend/pod-rules.ts";
import { ProjectedVolumes, retryReadMs, type FilledFile } from "../../../src/backend/projected-volumes.ts";
import type { Sweep } from "../../../src/backend/sweep.ts";
import { Waiting } from "../../../src/backend/waiting.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { digest, keyOf, refOf, sha256, type NamespacedRef } from "../../../src/kube/objects.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { warning, type EventNote } from "../../../src/kube/recorder.ts";
import type { Pod, PodStatus } from "../../../src/kube/types.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import { podNotices } from "../../../src/translate/pod-checks.ts";
import { messageOf } from "../../../src/util/errors.ts";
import type { Live } from "../../../src/util/live.ts";
import type { Log } from "../../../src/util/log.ts";
import type { Capability, PodRef } from "../protocol/messages.ts";
import { PluginAccess } from "./access.ts";
import { podPart, podRefOf, fileFailure, filesToSend, type ReferencedObjects, type PodReferences } from "./orders.ts";
import type { PluginClient } from "./plugin-client.ts";
import { PodCalls } from "./pod-calls.ts";
import { nodeKey, PodWatch, type Reported } from "./pod-watch.ts";
import { sweepOf } from "./sweep.ts";

export interface PluginOptions {
  readonly client: PluginClient;
  readonly translation: Live<TranslationContext>;
  readonly references: PodReferences;
  readonly data: PodData;
  /** The deadline of each call that is not a stream. */
  readonly callWithinMs: number;
  /** The pods bound to this node, loaded. */
  readonly pods: Pick<Cache<Pod>, "get" | "onChange">;
  /** Throws if a new pod must not be sent. */
  readonly policyGuard?: ((pod: Pod) => void) | undefined;
  /** Called with each reported status, before it is written to the pod at home. */
  readonly onStatus?: ((status: PodStatus) => void) | undefined;
  readonly recordEvent: (pod: Pod, notice: EventNote) => void;
  readonly log: Log;
}

/** What the plug-in has been sent of one pod. Losing it costs a repeat. */
interface Sent {
  readonly at: number;
  readonly epoch: number;
  /** Hashes of what is known without a request, and of all that was sent. */
  readonly inputs: string;
  readonly content: string;
  readonly generation: number | undefined;
  /** As first sent. */
  readonly resources: string;
  files: readonly FilledFile[];
  /** Sent again if they cannot be read any more. */
  readonly objects: ReferencedObjects;
  /** When to fetch again what could not be fetched. */
  readonly retryAt: number | undefined;
}

const repeatWarningMs = 60_000;
const unanswered = "the plug-in has not answered EnsurePod, or the pod's tokens and data are still being read";
const unreported = "the plug-in accepted the pod, but has not reported it";

/** Runs each pod on a gRPC plug-in. A twin's ID is its pod's UID, since no plug-in makes one by itself. */
export class PluginBackend implements Backend {
  readonly watch: PodWatch;
  readonly access: PluginAccess;
  readonly #options: PluginOptions;
  readonly #node: string;
  /** By UID, and only for pods that are at home. */
  readonly #sent = new Map<string, Sent>();
  readonly #calls = new PodCalls((ref) => this.#listener?.podChanged(refOf(keyOf(ref))));
  #listener: BackendListener | undefined;
  readonly #volumes: ProjectedVolumes;

  constructor(options: PluginOptions) {
    this.#options = options;
    this.#volumes = new ProjectedVolumes(options.data);
    this.#node = nodeKey(options.translation.value);
    this.watch = new PodWatch(options.client, this.#node, options.callWithinMs, options.log);
    this.access = new PluginAccess(options.client, this.#node, this.watch.description, options.callWithinMs);
  }

  start(listener: BackendListener): void {
    const { references, pods, onStatus, recordEvent, log } = this.#options;
    this.#listener = listener;
    references.onChange((pod) => listener.podChanged(pod));
    pods.onChange(({ object, previous, removed }) => {
      if (removed) this.#forget(object.metadata.uid);
      if (previous && previous.metadata.uid !== object.metadata.uid) this.#forget(previous.metadata.uid);
    });
    this.watch.synced.follow(() => listener.namespaceChanged(undefined));
    const seen = new WeakSet<Reported>();
    let told = { message: "", at: 0 };
    void this.watch.run({
      changed: (reported, gone) => {
        const { ref } = reported;
        if (gone) this.#forget(ref.uid);
        else if (!seen.has(reported) && !this.#atHome(ref))
          log.warn({ pod: keyOf(ref) }, "the plug-in reports a pod that this node does not have");
        seen.add(reported);
        if (!gone) onStatus?.(reported.status);
        listener.podChanged(refOf(keyOf(ref)), gone ? this.#view(reported) : undefined);
      },
      invalid: (ref, fault) => {
        const [pod, message] = [this.#atHome(ref), `The plug-in sent a status that is ignored, because ${fault}`];
        if (pod) recordEvent(pod, warning("InvalidStatus", message));
        else log.warn({ pod: keyOf(ref) }, message);
      },
      interrupted({ message }) {
        if (message === told.message && Date.now() < told.at + repeatWarningMs) return;
        told = { message, at: Date.now() };
        log.warn(`cannot watch the plug-in's pods, retrying: ${message}`);
      },
    });
  }

  get(ref: NamespacedRef): TwinLookup {
    const [all, uid] = [this.watch.named(ref), this.#options.pods.get(ref)?.metadata.uid];
    // Of two with one name, the earlier pod's comes first, since it has to be stopped.
    const reported = all.find((each) => each.ref.uid !== uid) ?? all[0];
    const twin = reported && this.#view(reported);
    if (!this.watch.synced.value) return { twin, namespace: { state: "loading", reason: this.watch.obstacle } };
    const isMapped = this.#options.translation.value.mapping.has(ref.namespace);
    return { twin, namespace: isMapped ? { state: "ready", name: ref.namespace } : { state: "unmapped" } };
  }

  list(namespace: string): NamespacedRef[] {
    return this.watch.all().flatMap(({ ref }) => (ref.namespace === namespace ? [ref] : []));
  }

  /** The watch is the plug-in's own word, and in order. Only a pod that has been asked for can be missing from it. */
  confirm(pod: Pod): Promise<Twin | undefined> {
    if (!this.watch.synced.value) return Promise.reject(new Waiting(this.watch.obstacle));
    const reported = this.#reported(pod);
    const awaited = reported ? undefined : this.#awaited(pod);
    return awaited ? Promise.reject(awaited) : Promise.resolve(reported && this.#view(reported));
  }

  async search(pod: Pod, { stop }: SearchOptions): Promise<Sighting | undefined> {
    if (stop) await this.confirm(pod);
    const reported = this.#reported(pod);
    if (stop && reported && !reported.stopping) await this.#stop(reported, graceSeconds(pod));
    return reported && { twinNamespace: reported.ref.namespace };
  }

  isCurrent(pod: Pod): Promise<boolean> {
    const { uid = "", generation = 1 } = pod.metadata;
    const observed = this.#reported(pod)?.status.observedGeneration ?? this.#sent.get(uid)?.generation ?? 1;
    return Promise.resolve(observed >= generation);
  }

  /** The pod exists once the watch says so, which may be before the call returns or after. */
  async create(pod: Pod, { held }: CreateOptions): Promise<void> {
    const { translation, recordEvent, policyGuard, references } = this.#options;
    const { uid = "" } = pod.metadata;
    if (!this.#awaited(pod)) {
      if (this.#sent.get(uid)?.epoch === this.watch.epoch) {
        this.#sent.delete(uid);
        throw new Refused(unreported);
      }
      policyGuard?.(pod);
      const version = references.version(pod);
      if (version instanceof Error) throw version;
      await this.#calls.run(podRefOf(this.#node, pod), "ensure", async () => {
        const isSent = await this.#ensure(pod, { held, existingOnly: false });
        if (isSent) for (const notice of podNotices(pod, translation.value)) recordEvent(pod, notice);
        return isSent;
      });
    }
    const awaited = !this.#reported(pod) && this.#awaited(pod);
    if (awaited) throw awaited;
  }

  /** Why the plug-in may be about to report a pod that it has not reported. */
  #awaited({ metadata: { uid = "" } }: Pod): Waiting | undefined {
    if (this.#calls.underWay(uid) === "ensure") return new Waiting(unanswered, Infinity);
    const sent = this.#sent.get(uid);
    const reportDueAt = sent?.epoch === this.watch.epoch ? sent.at + this.#options.callWithinMs : 0;
    return Date.now() < reportDueAt ? new Waiting(unreported, reportDueAt) : undefined;
  }

  async update(pod: Pod): Promise<number | undefined> {
    const ref = podRefOf(this.#node, pod);
    const { stopping, status } = this.#reported(pod) ?? {};
    // It may still be held, and must not be released on its way out.
    if (stopping && status?.phase !== "Running") return undefined;
    // A pod that has gone meanwhile is the watch's to report.
    await this.#calls.run(ref, "ensure", () =>
      ignoreStatus(this.#ensure(pod, { held: false, existingOnly: true }), 404),
    );
    if (this.#calls.underWay(ref.uid) === "ensure") throw new Waiting(unanswered, Infinity);
    const { files = [], retryAt = Infinity } = this.#sent.get(ref.uid) ?? {};
    const dueAt = Math.min(retryAt, ...files.map((file) => file.refreshAt));
    return Number.isFinite(dueAt) ? Math.max(dueAt, Date.now() + 1000) : undefined;
  }

  async delete(pod: NamespacedRef, { podUid }: Twin, grace: number): Promise<void> {
    const reported = this.watch.named(pod).find(({ ref }) => ref.uid === podUid);
    if (reported) await this.#stop(reported, grace);
  }

  sweep(namespace: string): Sweep {
    return sweepOf(
      () => this.watch.listed().filter(({ ref }) => ref.namespace === namespace),
      (reported, grace) => this.#stop(reported, grace),
    );
  }

  /** Sends the pod, unless the plug-in has it as it is. Says whether it has sent it. */
  async #ensure(pod: Pod, mode: { held: boolean; existingOnly: boolean }): Promise<boolean> {
    const { client, references, callWithinMs, translation, recordEvent } = this.#options;
    const [ref, version, { epoch }] = [podRefOf(this.#node, pod), references.version(pod), this.watch];
    const before = this.#sent.get(ref.uid);
    let retryAt: number | undefined;
    // A pod does not start without all its data. Once it runs, one thing that is missing must not hold back the others.
    const onFailure = (error: unknown, isKept: boolean): void => {
      const isRunning = this.#reported(pod)?.status.phase === "Running";
      if (!mode.existingOnly || !(isKept || isRunning)) throw error;
      recordEvent(
        pod,
        warning("FailedReflection", `Some of the pod's data is not kept up to date: ${messageOf(error)}`),
      );
      retryAt = Date.now() + retryReadMs;
    };
    const files = await this.#volumes.refresh(
      pod,
      filesToSend(pod, translation.value),
      before?.files ?? [],
      (error, file, isKept) => onFailure(fileFailure(error, file), isKept),
    );
    const request = {
      pod: ref,
      ...podPart(pod, translation.value),
      projectedFiles: files.map(({ volume, path, content }) => ({ volume, path, content })),
      held: mode.held,
    };
    // With no watch to tell of changes, the objects are read again at intervals.
    if (version instanceof Error) retryAt = Date.now() + retryReadMs;
    const inputs = sha256(JSON.stringify([request, version instanceof Error ? null : version, epoch]));
    if (before?.inputs === inputs && Date.now() < (before.retryAt ?? Infinity)) {
      before.files = files;
      return false;
    }

    const objects = await references.read(pod, (kind, name, error) => {
      onFailure(error, !!before);
      return before?.objects[kind].find(({ metadata }) => metadata.name === name);
    });
    const { configMaps, secrets } = objects;
    const json = (all: object[]): string[] => all.map((each) => JSON.stringify(each));
    const whole = { ...request, configMapsJson: json(configMaps), secretsJson: json(secrets) };
    // A reading may be ahead of the watch, and what has changed may be an object that stays at home.
    const content = sha256(JSON.stringify([whole, epoch]));
    const isNews = before?.content !== content;
    if (isNews) await client.call("EnsurePod", { ...whole, ...mode }, callWithinMs);
    const [{ generation }, resources] = [pod.metadata, before?.resources ?? resourcesOf(pod)];
    const sent = { at: Date.now(), epoch, inputs, content, generation, resources, files, objects, retryAt };
    // A pod that was removed during its update must not look like one that is yet to be reported.
    if (this.#atHome(ref) && (!mode.existingOnly || this.#reported(pod))) this.#sent.set(ref.uid, sent);
    return isNews;
  }

  #stop(reported: Reported, graceSeconds: number): Promise<void> {
    const { client, callWithinMs } = this.#options;
    const interrupted = reported.stopping?.interrupted ?? !isFinished(reported.status);
    return this.#calls.run(reported.ref, "delete", async () => {
      await client.call("DeletePod", { pod: reported.ref, graceSeconds }, callWithinMs);
      reported.stopping = { dueAt: Date.now() + graceSeconds * 1000, graceSeconds, interrupted };
      return true;
    });
  }

  #forget(uid = ""): void {
    this.#sent.delete(uid);
    this.#calls.forget(uid);
  }

  #atHome(ref: PodRef): Pod | undefined {
    const pod = this.#options.pods.get(ref);
    return pod?.metadata.uid === ref.uid ? pod : undefined;
  }

  #reported(pod: Pod): Reported | undefined {
    const ref = podRefOf(this.#node, pod);
    return this.watch.named(ref).find((each) => each.ref.uid === ref.uid);
  }

  #view({ ref, status, stopping }: Reported): Twin {
    const lacks = (capability: Capability): boolean => !this.watch.description.value?.capabilities.includes(capability);
    const [pod, sent] = [this.#atHome(ref), this.#sent.get(ref.uid)];
    const isResized = pod && sent && sent.resources !== resourcesOf(pod);
    const refusals = {
      debug: lacks("EPHEMERAL_CONTAINERS") ? "debug containers are not supported by this node's plug-in" : undefined,
      resize: isResized && lacks("RESIZE") ? "resizing is not supported by this node's plug-in" : undefined,
    };
    return {
      id: ref.uid,
      podNamespace: ref.namespace,
      podName: ref.name,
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
