import { holdGate, labels, managers, records } from "../../api/names.ts";
import { shadowPods } from "../../api/resources.ts";
import type { ShadowPod } from "../../api/shadows.ts";
import { Cache } from "../../kube/cache.ts";
import { startController, type ControllerContext } from "../../kube/controller.ts";
import { isOwnedBy, ownedBy } from "../../kube/ensure.ts";
import { ApiError, hasCode, isRefusal, ignoreStatus } from "../../kube/errors.ts";
import { digest, hasLabels, omit, selectorOf, type NamespacedRef } from "../../kube/objects.ts";
import { isFinished } from "../../kube/pods.ts";
import { warning } from "../../kube/recorder.ts";
import { pods } from "../../kube/resources.ts";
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

/** Keeps a Pod alive for each ShadowPod, and starts one that must run only once at most once. */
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
    const loop = startController(control, {
      name: shadowPods.plural,
      workers,
      for: shadows,
      needs: [made],
      reconcile: (ref) => this.#reconcile(ref),
    });
    made.onChange(({ object, removed }) => {
      if (removed) this.#unwanted.delete(object.metadata.uid);
      loop.enqueue(object.metadata);
    });
  }

  async #reconcile(ref: NamespacedRef): Promise<void> {
    const [shadow, pod] = [this.#shadows.get(ref), this.#pods.get(ref)];
    if (pod && this.#unwanted.has(pod.metadata.uid)) return this.#stop(pod);
    if (!shadow || shadow.metadata.deletionTimestamp) return;
    // The Pod is told before its ShadowPod goes. The garbage collector would give it the grace period of its spec,
    // and a kubelet that has begun to wait that long does not stop sooner.
    const grace = Number(shadow.metadata.annotations?.[records.graceSeconds]);
    if (Number.isInteger(grace) && grace > 0)
      return pod && isOwnedBy(pod, shadow) ? this.#pods.delete(pod, grace) : undefined;
    if (pod && isOwnedBy(pod, shadow)) return this.#follow(shadow, pod);
    if (!isFinished(shadow.status)) return this.#create(shadow);
  }

  /** The garbage collector would do this too, but more slowly. */
  async #stop(pod: Pod): Promise<void> {
    const { uid, ownerReferences } = pod.metadata;
    // A ShadowPod that is deleted with orphaning first gives up its Pod, which the watch may be yet to show.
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
      this.#pods.assume(await client.create(pods, podFor(shadow)));
    } catch (error) {
      if (!(error instanceof ApiError) || error.code === 429) throw error;
      const found = hasCode(error, 409) && (await client.get(pods, shadow.metadata));
      if (found && isOwnedBy(found, shadow)) return this.#relabel(found);
      // The Pod of an earlier ShadowPod of this name brings us back here when it has gone.
      if (found && hasLabels(found, managed)) return;
      if (found !== undefined) await this.#complain(shadow, "FailedCreatePod", error);
      throw error;
    }
  }

  async #relabel({ metadata: { namespace, name, uid } }: Pod): Promise<void> {
    const patch = { metadata: { uid, labels: managed } };
    this.#pods.assume(await this.#control.client.patch(pods, { namespace, name }, "merge", patch));
  }

  async #follow(present: ShadowPod, first: Pod): Promise<void> {
    const { uid: podUID, deletionTimestamp } = first.metadata;
    // A replica with a stale cache may have made a second Pod, which is still behind its gate.
    if (runsOnce(present) && ![undefined, podUID].includes(present.status?.podUID)) return this.#pods.delete(first);
    // A Pod that is being deleted ends as the signal leaves it, which says nothing of its work.
    const phase =
      deletionTimestamp && isFinished(first.status) ? present.status?.phase : (first.status?.phase as Status["phase"]);
    const hasNews = isFinished(present.status)
      ? false
      : present.status?.podUID !== podUID || present.status?.phase !== phase;
    // That the Pod exists is on record before its gate opens.
    const shadow = hasNews ? await this.#write(present, { phase, podUID, message: undefined }) : present;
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
    await this.#complain(shadow, "FailedUpdatePod", refusal);
    throw refusal;
  }

  async #complain(shadow: ShadowPod, reason: string, { message }: Error): Promise<void> {
    this.#control.recorder.record(shadowPods, shadow, warning(reason, message));
    await this.#report(shadow, { message });
  }

  async #report(shadow: ShadowPod, status: Partial<Status>): Promise<void> {
    if (digest({ ...shadow.status, ...status }) !== digest(shadow.status ?? {}))
      await ignoreStatus(this.#write(shadow, status), 404);
  }

  async #write(shadow: ShadowPod, status: Partial<Status>): Promise<ShadowPod> {
    const body = { ...shadow, status: { ...shadow.status, ...status } as Status };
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
  // Its ShadowPod may go while it is being made, and then it must not start. A Pod that names its node can have no gate.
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
