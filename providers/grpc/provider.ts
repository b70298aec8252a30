import type { Cache } from "../../src/kube/cache.ts";
import { unless } from "../../src/kube/errors.ts";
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
import { podPart, podRefOf, projectedFor, type Projected, type Referents } from "./orders.ts";
import { PodCalls } from "./pod-calls.ts";
import { nodeKey, PodWatch, type Reported } from "./pod-watch.ts";
import { sweepOf } from "./sweep.ts";

export interface PluginOptions {
  readonly link: Link;
  readonly peering: Live<Peering>;
  readonly referents: Referents;
  /** The deadline of each call that is not a stream. */
  readonly callWithinMs: number;
  /** The pods bound to this node, loaded. */
  readonly pods: Pick<Cache<Pod>, "get" | "onChange">;
  readonly tell: (pod: Pod, notice: Notice) => void;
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
  files: readonly Projected[];
}

const repeatWarningMs = 60_000;

/** Runs each pod on a gRPC plug-in. A twin's ID is its pod's UID, since no plug-in makes one by itself. */
export class PluginProvider implements Provider {
  readonly watch: PodWatch;
  readonly access: PluginAccess;
  readonly #options: PluginOptions;
  readonly #node: string;
  /** By UID, and only for pods that are at home. */
  readonly #sent = new Map<string, Sent>();
  readonly #calls = new PodCalls((ref) => this.#listener?.changed(refOf(keyOf(ref))));
  #listener: ProviderListener | undefined;
  #data: PodData | undefined;

  constructor(options: PluginOptions) {
    this.#options = options;
    this.#node = nodeKey(options.peering.value);
    this.watch = new PodWatch(options.link, this.#node, options.callWithinMs, options.log);
    this.access = new PluginAccess(options.link, this.#node, this.watch.description, options.callWithinMs);
  }

  start(listener: ProviderListener, data: PodData): void {
    const { referents, pods, tell, log } = this.#options;
    this.#listener = listener;
    this.#data = data;
    referents.onChange((pod) => listener.changed(pod));
    pods.onChange(({ object, previous, removed }) => {
      if (removed) this.#forget(object.metadata.uid);
      if (previous && previous.metadata.uid !== object.metadata.uid) this.#forget(previous.metadata.uid);
    });
    this.watch.synced.follow(() => listener.placeChanged(undefined));
    const seen = new WeakSet<Reported>();
    let told = { message: "", at: 0 };
    void this.watch.run({
      changed: (reported, gone) => {
        const { ref } = reported;
        if (gone) this.#forget(ref.uid);
        else if (!seen.has(reported) && !this.#atHome(ref))
          log.warn({ pod: keyOf(ref) }, "the plug-in reports a pod that this node does not have");
        seen.add(reported);
        listener.changed(refOf(keyOf(ref)), gone ? this.#view(reported) : undefined);
      },
      invalid: (ref, fault) => {
        const [pod, message] = [this.#atHome(ref), `The plug-in sent a status that is ignored, because ${fault}`];
        if (pod) tell(pod, warning("InvalidStatus", message));
        else log.warn({ pod: keyOf(ref) }, message);
      },
      interrupted({ message }) {
        if (message === told.message && Date.now() < told.at + repeatWarningMs) return;
        told = { message, at: Date.now() };
        log.warn(`cannot watch the plug-in's pods, retrying: ${message}`);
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
    const [all, uid] = [this.watch.named(ref), this.#options.pods.get(ref)?.metadata.uid];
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
    const { uid = "", generation = 1 } = pod.metadata;
    const observed = this.#reported(pod)?.status.observedGeneration ?? this.#sent.get(uid)?.generation ?? 1;
    return Promise.resolve(observed >= generation);
  }

  outcome(): undefined {
    return undefined;
  }

  tidy(): Promise<void> {
    return Promise.resolve();
  }

  /** Never "created": the pod exists once the watch says so, which may be before the call returns or after. */
  async create(pod: Pod, { held }: CreateOptions): Promise<Creation> {
    const { callWithinMs, peering, tell } = this.#options;
    const { uid = "" } = pod.metadata;
    const sent = this.#sent.get(uid);
    if (sent?.epoch === this.watch.epoch) {
      if (Date.now() < sent.at + callWithinMs) return { lookAgainAt: sent.at + callWithinMs };
      this.#sent.delete(uid);
      throw new Refused("the plug-in accepted the pod, but has not reported it");
    }
    await this.#calls.run(podRefOf(this.#node, pod), "ensure", async () => {
      const isSent = await this.#ensure(pod, { held, existingOnly: false });
      if (isSent) for (const notice of podNotices(pod, peering.value)) tell(pod, notice);
      return isSent;
    });
    return { lookAgainAt: Date.now() + callWithinMs };
  }

  async update(pod: Pod): Promise<number | undefined> {
    const ref = podRefOf(this.#node, pod);
    const { stopping, status } = this.#reported(pod) ?? {};
    // It may still be held, and must not be released on its way out.
    if (stopping && status?.phase !== "Running") return undefined;
    // A pod that has gone meanwhile is the watch's to report.
    await this.#calls.run(ref, "ensure", () => unless(this.#ensure(pod, { held: false, existingOnly: true }), 404));
    const dueAt = Math.min(...(this.#sent.get(ref.uid)?.files ?? []).map((file) => file.dueAt));
    return Number.isFinite(dueAt) ? Math.max(dueAt, Date.now() + 1000) : undefined;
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

  sweep(namespace: string): Sweep {
    return sweepOf(
      () => this.watch.listed().filter(({ ref }) => ref.namespace === namespace),
      (reported, grace) => this.#stop(reported, grace),
    );
  }

  /** Sends the pod, unless the plug-in has it as it is or what it refers to is not yet known. Says whether it has. */
  async #ensure(pod: Pod, mode: { held: boolean; existingOnly: boolean }): Promise<boolean> {
    const { link, referents, callWithinMs, peering } = this.#options;
    const [ref, version, { epoch }] = [podRefOf(this.#node, pod), referents.version(pod), this.watch];
    if (version === undefined || !this.#data) return false;
    const before = this.#sent.get(ref.uid);
    const files = await projectedFor(pod, this.#data, peering.value, before?.files);
    const request = {
      pod: ref,
      ...podPart(pod, peering.value),
      projectedFiles: files.map(({ dueAt, ...file }) => file),
      held: mode.held,
    };
    const inputs = sha256(JSON.stringify([request, version, epoch]));
    if (before?.inputs === inputs) {
      before.files = files;
      return false;
    }

    const { configMaps, secrets } = await referents.read(pod);
    const json = (objects: object[]): string[] => objects.map((each) => JSON.stringify(each));
    const whole = { ...request, configMapsJson: json(configMaps), secretsJson: json(secrets) };
    // A reading may be ahead of the watch, and what has changed may be an object that stays at home.
    const content = sha256(JSON.stringify([whole, epoch]));
    const isNews = before?.content !== content;
    if (isNews) await link.call("EnsurePod", { ...whole, ...mode }, callWithinMs);
    const [{ generation }, resources] = [pod.metadata, before?.resources ?? resourcesOf(pod)];
    const sent = { at: Date.now(), epoch, inputs, content, generation, resources, files };
    if (this.#atHome(ref)) this.#sent.set(ref.uid, sent);
    return isNews;
  }

  #stop(reported: Reported, graceSeconds: number): Promise<void> {
    const { link, callWithinMs } = this.#options;
    const interrupted = reported.stopping?.interrupted ?? !isFinished(reported.status);
    return this.#calls.run(reported.ref, "delete", async () => {
      await link.call("DeletePod", { pod: reported.ref, graceSeconds }, callWithinMs);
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
