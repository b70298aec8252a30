import {
  Refused,
  type Backend,
  type BackendListener,
  type CreateOptions,
  type SearchOptions,
  type Sighting,
  type Twin,
  type TwinLookup,
} from "../../../src/backend/backend.ts";
import type { PodData } from "../../../src/backend/pod-data.ts";
import { graceSeconds } from "../../../src/backend/pod-rules.ts";
import { ProjectedVolumes, retryReadMs } from "../../../src/backend/projected-volumes.ts";
import type { Sweep } from "../../../src/backend/sweep.ts";
import { Waiting } from "../../../src/backend/waiting.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { ignoreStatus } from "../../../src/kube/errors.ts";
import { keyOf, sha256, type NamespacedRef } from "../../../src/kube/objects.ts";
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
import { fileFailure, filesToSend, podPart, podRefOf, resourcesHash } from "./ensure-request.ts";
import type { PluginClient } from "./plugin-client.ts";
import { isReported, type PluginPods, type ReportedPod } from "./plugin-pods.ts";
import type { PodReferences } from "./pod-references.ts";
import { nodeKey, PodWatch } from "./pod-watch.ts";
import type { PolicyGuard } from "./policies.ts";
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
  readonly policyGuard?: PolicyGuard | undefined;
  /** Called with each reported status, before it is written to the consumer's pod. */
  readonly onStatus?: ((status: PodStatus) => void) | undefined;
  readonly recordEvent: (pod: Pod, event: EventNote) => void;
  readonly log: Log;
}

const repeatWarningMs = 60_000;
const unanswered = "the plug-in has not answered EnsurePod, or the pod's tokens and data are still being read";
const unreported = "the plug-in accepted the pod, but has not reported it";

/** Runs each pod on a gRPC plug-in. A twin's ID is its pod's UID, since no plug-in creates one by itself. */
export class PluginBackend implements Backend {
  readonly watch: PodWatch;
  readonly access: PluginAccess;
  readonly #options: PluginOptions;
  readonly #node: string;
  readonly #records: PluginPods;
  readonly #volumes: ProjectedVolumes;
  #listener: BackendListener | undefined;

  constructor(options: PluginOptions) {
    const { client, translation, data, callWithinMs, log } = options;
    this.#options = options;
    this.#node = nodeKey(translation.value);
    this.#volumes = new ProjectedVolumes(data);
    this.watch = new PodWatch(client, this.#node, callWithinMs, log);
    this.#records = this.watch.pods;
    this.access = new PluginAccess(client, this.#node, this.watch.description, callWithinMs);
  }

  start(listener: BackendListener): void {
    const { references, policyGuard, pods, onStatus, recordEvent, log } = this.#options;
    this.#listener = listener;
    references.notify(listener);
    policyGuard?.notify(listener);
    pods.onChange(({ object, previous, removed }) => {
      if (removed) this.#records.forgetCalls(this.#refOf(object));
      if (previous && previous.metadata.uid !== object.metadata.uid) this.#records.forgetCalls(this.#refOf(previous));
    });
    this.watch.synced.follow(() => listener.namespaceChanged(undefined));
    let lastWarning = { message: "", at: 0 };
    void this.watch.run({
      reported: ({ ref, status }, isNew) => {
        if (isNew && !this.#consumerPod(ref))
          log.warn({ pod: keyOf(ref) }, "the plug-in reports a pod that this node does not have");
        onStatus?.(status);
        listener.podChanged(ref);
      },
      removed: (pod) => listener.podChanged(pod.ref, this.#twinOf({ ...pod, sent: undefined })),
      invalid: (ref, problem) => {
        const pod = this.#consumerPod(ref);
        const message = `The plug-in sent a status that is ignored, because ${problem}`;
        if (pod) recordEvent(pod, warning("InvalidStatus", message));
        else log.warn({ pod: keyOf(ref) }, message);
      },
      interrupted({ message }) {
        if (message === lastWarning.message && Date.now() < lastWarning.at + repeatWarningMs) return;
        lastWarning = { message, at: Date.now() };
        log.warn(`cannot watch the plug-in's pods, retrying: ${message}`);
      },
    });
  }

  get(ref: NamespacedRef): TwinLookup {
    const [namesakes, uid] = [this.#records.reported(ref), this.#options.pods.get(ref)?.metadata.uid];
    // Of two with one name, the earlier pod's comes first, since it has to be stopped.
    const reported = namesakes.find((each) => each.ref.uid !== uid) ?? namesakes[0];
    const twin = reported && this.#twinOf(reported);
    if (!this.watch.synced.value) return { twin, namespace: { state: "loading", reason: this.watch.whyNotSynced } };
    const isMapped = this.#options.translation.value.mapping.has(ref.namespace);
    return { twin, namespace: isMapped ? { state: "ready", name: ref.namespace } : { state: "unmapped" } };
  }

  list(namespace: string): NamespacedRef[] {
    return this.watch.all().flatMap(({ ref }) => (ref.namespace === namespace ? [ref] : []));
  }

  /** Needs no request: the watch comes from the plug-in itself, and can lack only a pod that has just been sent. */
  async confirm(pod: Pod): Promise<Twin | undefined> {
    if (!this.watch.synced.value) throw new Waiting(this.watch.whyNotSynced);
    const reported = this.#reported(pod);
    const waiting = !reported && this.#expectedReport(pod);
    if (waiting) throw waiting;
    return reported && this.#twinOf(reported);
  }

  async search(pod: Pod, { stop }: SearchOptions): Promise<Sighting | undefined> {
    if (stop) await this.confirm(pod);
    const reported = this.#reported(pod);
    if (stop && reported && !reported.stopping) await this.#stop(reported, graceSeconds(pod));
    return reported && { twinNamespace: reported.ref.namespace };
  }

  async isCurrent(pod: Pod): Promise<boolean> {
    const { status, sent } = this.#records.get(this.#refOf(pod)) ?? {};
    return (status?.observedGeneration ?? sent?.generation ?? 1) >= (pod.metadata.generation ?? 1);
  }

  /** The twin exists once the watch reports it, which may be before the call returns or after. */
  async create(pod: Pod, { held }: CreateOptions): Promise<void> {
    if (pod.spec.resourceClaims?.length)
      throw new Refused("spec.resourceClaims cannot be offloaded to a plug-in; request an extended resource instead");
    if (!this.#expectedReport(pod)) await this.#sendNew(pod, held);
    const waiting = !this.#reported(pod) && this.#expectedReport(pod);
    if (waiting) throw waiting;
  }

  async update(pod: Pod): Promise<number | undefined> {
    const ref = this.#refOf(pod);
    const { stopping, status } = this.#records.get(ref) ?? {};
    // Skip a terminating pod that has not started: `held: false` would start it.
    if (stopping && status?.phase !== "Running") return undefined;
    // If the twin has gone meanwhile, the watch will report that.
    await this.#call(ref, "ensure", () => ignoreStatus(this.#ensure(pod, { held: false, existingOnly: true }), 404));
    if (this.#records.isEnsuring(ref)) throw new Waiting(unanswered);
    const { files = [], retryAt = Infinity } = this.#records.get(ref)?.sent ?? {};
    const dueAt = Math.min(retryAt, ...files.map((file) => file.refreshAt));
    return dueAt < Infinity ? Math.max(dueAt, Date.now() + 1000) : undefined;
  }

  async delete({ namespace, name }: NamespacedRef, { podUid: uid }: Twin, grace: number): Promise<void> {
    const record = this.#records.get({ node: this.#node, namespace, name, uid });
    if (isReported(record)) await this.#stop(record, grace);
  }

  sweep(namespace: string): Sweep {
    return sweepOf(
      () => this.watch.listed().filter(({ ref }) => ref.namespace === namespace),
      (reported, grace) => this.#stop(reported, grace),
    );
  }

  /** Why the plug-in may be about to report the pod, if it may. */
  #expectedReport(pod: Pod): Waiting | undefined {
    const ref = this.#refOf(pod);
    if (this.#records.isEnsuring(ref)) return new Waiting(unanswered);
    const { sent } = this.#records.get(ref) ?? {};
    const dueAt = sent?.epoch === this.watch.epoch ? sent.at + this.#options.callWithinMs : 0;
    return Date.now() < dueAt ? new Waiting(unreported, dueAt) : undefined;
  }

  async #sendNew(pod: Pod, held: boolean): Promise<void> {
    const { translation, recordEvent, policyGuard, references } = this.#options;
    const record = this.#records.get(this.#refOf(pod));
    if (record?.sent?.epoch === this.watch.epoch) {
      record.sent = undefined;
      throw new Refused(unreported);
    }
    policyGuard?.check(pod);
    const version = references.version(pod);
    if (version instanceof Error) throw version;
    await this.#call(this.#refOf(pod), "ensure", async () => {
      const isSent = await this.#ensure(pod, { held, existingOnly: false });
      if (isSent) for (const notice of podNotices(pod, translation.value)) recordEvent(pod, notice);
      return isSent;
    });
  }

  /** Sends the pod with its data, unless the plug-in already has all of it. Returns whether it was sent. */
  async #ensure(pod: Pod, mode: { held: boolean; existingOnly: boolean }): Promise<boolean> {
    const { client, references, callWithinMs, translation, recordEvent } = this.#options;
    const [ref, version, { epoch }] = [this.#refOf(pod), references.version(pod), this.watch];
    const before = this.#records.get(ref)?.sent;
    // With no watch to report their changes, the pod's ConfigMaps and Secrets are read again at intervals.
    let needsRetry = version instanceof Error;
    // A pod does not start without all its data. Once it runs, one thing that is missing must not hold back the others.
    const onFailure = (error: unknown, isKept: boolean): void => {
      if (!mode.existingOnly || !(isKept || this.#reported(pod)?.status.phase === "Running")) throw error;
      const message = `Some of the pod's data is not kept up to date: ${messageOf(error)}`;
      recordEvent(pod, warning("FailedReflection", message));
      needsRetry = true;
    };

    const sources = filesToSend(pod, translation.value);
    const files = await this.#volumes.refresh(pod, sources, before?.files ?? [], (error, file, isKept) =>
      onFailure(fileFailure(error, file), isKept),
    );
    const projectedFiles = files.map(({ volume, path, content }) => ({ volume, path, content }));
    const inputs = { pod: ref, ...podPart(pod, translation.value), projectedFiles, held: mode.held };
    const inputsHash = sha256(JSON.stringify([inputs, version instanceof Error ? null : version, epoch]));
    if (before?.inputsHash === inputsHash && Date.now() < before.retryAt) {
      before.files = files;
      return false;
    }

    const objects = await references.read(pod, (kind, name, error) => {
      onFailure(error, !!before);
      return before?.objects[kind].find(({ metadata }) => metadata.name === name);
    });
    const json = (all: object[]): string[] => all.map((each) => JSON.stringify(each));
    const request = { ...inputs, configMapsJson: json(objects.configMaps), secretsJson: json(objects.secrets) };
    // The request may still be the same: the last read was ahead of the watch, or the changed object is not sent.
    const requestHash = sha256(JSON.stringify([request, epoch]));
    const hasChanged = before?.requestHash !== requestHash;
    if (hasChanged) await client.call("EnsurePod", { ...request, ...mode }, callWithinMs);

    // A pod that was removed during its update must not look like one that is yet to be reported.
    if (!this.#consumerPod(ref) || (mode.existingOnly && !this.#reported(pod))) return hasChanged;
    this.#records.getOrAdd(ref).sent = {
      at: Date.now(),
      epoch,
      inputsHash,
      requestHash,
      generation: pod.metadata.generation,
      resourcesHash: before?.resourcesHash ?? resourcesHash(pod),
      files,
      objects,
      retryAt: needsRetry ? Date.now() + retryReadMs : Infinity,
    };
    return hasChanged;
  }

  #stop(pod: ReportedPod, graceSeconds: number): Promise<void> {
    const { client, callWithinMs } = this.#options;
    const interrupted = pod.stopping?.interrupted ?? !isFinished(pod.status);
    return this.#call(pod.ref, "delete", async () => {
      await client.call("DeletePod", { pod: pod.ref, graceSeconds }, callWithinMs);
      pod.stopping = { dueAt: Date.now() + graceSeconds * 1000, graceSeconds, interrupted };
      return true;
    });
  }

  #call(ref: PodRef, kind: "ensure" | "delete", work: () => Promise<boolean | undefined>): Promise<void> {
    return this.#records.call(ref, kind, work, () => this.#listener?.podChanged(ref));
  }

  #refOf(pod: Pod): PodRef {
    return podRefOf(this.#node, pod);
  }

  #consumerPod(ref: PodRef): Pod | undefined {
    const pod = this.#options.pods.get(ref);
    return pod?.metadata.uid === ref.uid ? pod : undefined;
  }

  #reported(pod: Pod): ReportedPod | undefined {
    const record = this.#records.get(this.#refOf(pod));
    return isReported(record) ? record : undefined;
  }

  #twinOf({ ref, status, stopping, sent }: ReportedPod): Twin {
    const lacks = (capability: Capability): boolean => !this.watch.description.value?.capabilities.includes(capability);
    const pod = this.#consumerPod(ref);
    const isResized = pod && sent && sent.resourcesHash !== resourcesHash(pod);
    const refusals = {
      debug: lacks("EPHEMERAL_CONTAINERS") ? "debug containers are not supported by this node's plug-in" : undefined,
      resize: isResized && lacks("RESIZE") ? "resizing is not supported by this node's plug-in" : undefined,
    };
    const { namespace: podNamespace, name: podName, uid } = ref;
    return { id: uid, podNamespace, podName, podUid: uid, status, stopping, refusals, ignoresDeadline: true };
  }
}
