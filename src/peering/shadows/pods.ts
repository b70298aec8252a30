import { holdGate, labels, managers, records } from "../../api/names.ts";
import { shadowPods } from "../../api/resources.ts";
import type { ShadowPod } from "../../api/shadows.ts";
import { Cache } from "../../kube/cache.ts";
import { sameName, startController, watch, type ControllerContext } from "../../kube/controller.ts";
import { create, isOwnedBy, mergePatch, ownedBy } from "../../kube/ensure.ts";
import { ApiError, hasCode, isRefusal } from "../../kube/errors.ts";
import { digest, hasLabels, omit, selectorOf, type NamespacedRef } from "../../kube/objects.ts";
import { isFinished } from "../../kube/pods.ts";
import { warning } from "../../kube/recorder.ts";
import { pods } from "../../kube/resources.ts";
import { setStatus } from "../../kube/status.ts";
import type { Pod } from "../../kube/types.ts";
import {
  deadlineEdit,
  hashesOf,
  patchableValues,
  recordedEdits,
  releaseEdit,
  type Edit,
} from "../../translate/pod-edits.ts";
import { asksForHold } from "../../translate/shadow-edits.ts";

type Status = NonNullable<ShadowPod["status"]>;

const managed = { [labels.managedBy]: managers.shadowPod };

/** Runs a Pod for each ShadowPod. With `restartPolicy: Never`, that Pod is started at most once. */
export class ShadowPodController {
  readonly #control: ControllerContext;
  readonly #shadows: Cache<ShadowPod>;
  readonly #pods: Cache<Pod>;
  /** The UIDs of Pods whose ShadowPods have been deleted. */
  readonly #unwanted = new Set<string | undefined>();

  constructor(control: ControllerContext, workers: number) {
    this.#control = control;
    const shadows = (this.#shadows = new Cache(control, shadowPods, { without: "no ShadowPod gets a Pod" }).start());
    const made = (this.#pods = new Cache(control, pods, {
      labelSelector: selectorOf(managed),
      without: "no ShadowPod gets a Pod",
    }).start());
    shadows.onChange(({ object, removed }) => {
      const pod = removed ? made.get(object.metadata) : undefined;
      if (pod && isOwnedBy(pod, object)) this.#unwanted.add(pod.metadata.uid);
    });
    made.onChange(({ object, removed }) => removed && this.#unwanted.delete(object.metadata.uid));
    startController(control, {
      name: shadowPods.plural,
      workers,
      for: shadows,
      needs: [made],
      watches: [watch(made, sameName)],
      reconcile: (ref) => this.#reconcile(ref),
    });
  }

  async #reconcile(ref: NamespacedRef): Promise<void> {
    const [shadow, pod] = [this.#shadows.get(ref), this.#pods.get(ref)];
    if (pod && this.#unwanted.has(pod.metadata.uid)) return this.#stop(pod);
    if (!shadow || shadow.metadata.deletionTimestamp) return;
    // Delete the Pod with the requested grace period before the ShadowPod is deleted. The garbage collector would use
    // the period in the Pod's spec, and a kubelet does not shorten a wait that it has begun.
    const grace = Number(shadow.metadata.annotations?.[records.graceSeconds]);
    if (Number.isInteger(grace) && grace > 0)
      return pod && isOwnedBy(pod, shadow) ? this.#pods.delete(pod, grace) : undefined;
    if (pod && isOwnedBy(pod, shadow)) return this.#update(shadow, pod);
    if (!isFinished(shadow.status)) return this.#create(shadow);
  }

  /** Deletes the Pod of a deleted ShadowPod. The garbage collector would do this too, but more slowly. */
  async #stop(pod: Pod): Promise<void> {
    const { uid, ownerReferences } = pod.metadata;
    // An orphaning delete removes the Pod's owner reference first, and the cache may not show that yet.
    const live = await this.#control.client.get(pods, pod.metadata);
    const isStillOwned =
      live?.metadata.uid === uid && digest(live?.metadata.ownerReferences) === digest(ownerReferences);
    if (isStillOwned) await this.#pods.delete(pod);
    this.#unwanted.delete(uid);
  }

  async #create(shadow: ShadowPod): Promise<void> {
    const { client } = this.#control;
    const { phase = "Unknown", podUID } = shadow.status ?? {};
    if (podUID || phase !== "Unknown") {
      // The Pod may only have lost our label, or have gone with its ShadowPod.
      const [pod, live] = [await client.get(pods, shadow.metadata), await client.get(shadowPods, shadow.metadata)];
      if (!live || live.metadata.resourceVersion !== shadow.metadata.resourceVersion) return;
      if (pod && isOwnedBy(pod, shadow)) return this.#relabel(pod);
      if (runsOnce(shadow))
        return this.#report(shadow, { phase: "Failed", message: "the Pod is gone, and its restart policy is Never" });
    }
    try {
      await create(this.#pods, podFor(shadow));
    } catch (error) {
      if (!(error instanceof ApiError) || error.code === 429) throw error;
      const found = hasCode(error, 409) && (await client.get(pods, shadow.metadata));
      if (found && isOwnedBy(found, shadow)) return this.#relabel(found);
      // The name is taken by the Pod of an earlier ShadowPod. Its deletion triggers the next reconcile.
      if (found && hasLabels(found, managed)) return;
      if (found !== undefined) await this.#warn(shadow, "FailedCreatePod", error);
      throw error;
    }
  }

  async #relabel({ metadata }: Pod): Promise<void> {
    await mergePatch(this.#pods, metadata, { metadata: { uid: metadata.uid, labels: managed } });
  }

  async #update(present: ShadowPod, first: Pod): Promise<void> {
    const { uid: podUID, deletionTimestamp } = first.metadata;
    // A replica with a stale cache may have made a second Pod, which is still behind its gate.
    if (runsOnce(present) && ![undefined, podUID].includes(present.status?.podUID)) return this.#pods.delete(first);
    // Ignore the final phase of a terminating Pod: it shows how the Pod took the signal, not how its work went.
    const phase =
      deletionTimestamp && isFinished(first.status) ? present.status?.phase : (first.status?.phase as Status["phase"]);
    const hasChanged =
      !isFinished(present.status) && (present.status?.podUID !== podUID || present.status?.phase !== phase);
    // Record the Pod before removing its scheduling gate, so that a crash in between cannot start a second one.
    const shadow = hasChanged ? await this.#recordPod(present, { phase, podUID }) : present;
    if (deletionTimestamp) return;

    let pod = first;
    const refusals: ApiError[] = [];
    for (let left = editsFor(shadow, pod).length; left > 0; left--) {
      const edit = editsFor(shadow, pod)[refusals.length];
      if (!edit) break;
      try {
        pod = this.#pods.assume(await this.#control.client.patch(pods, pod.metadata, "strategic", edit.patch));
      } catch (error) {
        if (hasCode(error, 404)) return;
        if (!isRefusal(error)) throw error;
        refusals.push(error);
      }
    }
    const [refusal] = refusals;
    if (!refusal) return this.#report(shadow, { message: undefined });
    await this.#warn(shadow, "FailedUpdatePod", refusal);
    throw refusal;
  }

  async #warn(shadow: ShadowPod, reason: string, { message }: Error): Promise<void> {
    this.#control.recorder.record(shadowPods, shadow, warning(reason, message));
    await this.#report(shadow, { message });
  }

  async #report(shadow: ShadowPod, status: Partial<Status>): Promise<void> {
    await setStatus(this.#shadows, shadow, { ...shadow.status, ...status } as Status);
  }

  /** Unlike `#report`, this fails if the ShadowPod is gone, so that its Pod is not started. */
  async #recordPod(shadow: ShadowPod, status: Partial<Status>): Promise<ShadowPod> {
    const body = { ...shadow, status: { ...shadow.status, ...status, message: undefined } as Status };
    return this.#shadows.assume(await this.#control.client.update(shadowPods, body, { subresource: "status" }));
  }
}

function runsOnce({ spec }: ShadowPod): boolean {
  return spec.pod.restartPolicy === "Never";
}

function templateOf({ metadata: { namespace, name, labels: own, annotations }, spec }: ShadowPod): Pod {
  return {
    metadata: { namespace, name, labels: { ...own, ...managed }, annotations },
    spec: { ...spec.pod, containers: spec.pod.containers ?? [] },
  };
}

function podFor(shadow: ShadowPod): Pod {
  const { metadata, spec } = templateOf(shadow);
  const applied = JSON.stringify(hashesOf(patchableValues({ metadata, spec })));
  // The gate stops a Pod whose ShadowPod is deleted during the create. A Pod with a nodeName cannot have a gate.
  const isHeld = !spec.nodeName;
  return {
    metadata: {
      ...metadata,
      annotations: { ...metadata.annotations, [records.shadowApplied]: applied },
      ownerReferences: ownedBy(shadowPods, shadow),
    },
    spec: { ...spec, ...(isHeld && { schedulingGates: [...(spec.schedulingGates ?? []), { name: holdGate }] }) },
  };
}

function editsFor(shadow: ShadowPod, pod: Pod): Edit[] {
  const template = templateOf(shadow);
  // The agent finds its twin by these, so they are restored whoever has changed them.
  const marks = omit(template.metadata.labels, (key) => key !== labels.origin && key !== labels.node);
  return [
    ...(hasLabels(pod, marks) ? [] : [{ patch: { metadata: { uid: pod.metadata.uid, labels: marks } } }]),
    ...(asksForHold(shadow) ? [] : releaseEdit(pod)),
    ...recordedEdits(patchableValues(template), pod, records.shadowApplied),
    ...deadlineEdit(pod, template.spec.activeDeadlineSeconds),
  ];
}
