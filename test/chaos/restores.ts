// What a restore from a backup excuses. Each excuse is for an object that the restore itself removed or put back.
import { isFinished, isGoing, partsOf, sourceUid, State, type Change, type History } from "./history.ts";

/** The place in the record of a restore that changed the object with this UID. */
interface Moment {
  uid: string;
  revision: number;
}

export interface Excuses {
  /** Pods of whose earlier runs neither cluster knows any longer. */
  forgottenRuns: Moment[];
  /** Twins that were put back, and that the provider's kubelet may start once more. */
  revivedTwins: Moment[];
  /** The UIDs of pods that were left with no twin, and so fail if they may run only once. */
  twinless: Set<string>;
  /** The UIDs of twins and provider's claims that an agent may delete, since their source was gone for a time. */
  disowned: Set<string>;
  /** The UIDs of claims at home of which only one cluster may still know. An agent never guesses about data. */
  splitClaims: Set<string>;
}

export function excusesOf(history: History): Excuses {
  const excuses: Excuses = {
    forgottenRuns: [],
    revivedTwins: [],
    twinless: new Set(),
    disowned: new Set(),
    splitClaims: new Set(),
  };
  const state = new State();
  /** Pods that a restore has revived or unbound, and that have not changed since. */
  const revived = new Set<string>();
  for (const change of history.changes) {
    const { key, object, removed, isRestored } = change;
    if (key.startsWith("consumer/pods/")) {
      const wasAway = isRestored && !removed && (isGoing(state.get(key)) || !object.spec.nodeName);
      if (wasAway) revived.add(object.metadata.uid);
      else revived.delete(object.metadata.uid);
    }
    // A twin requested before its pod went away can appear after the restore, while the agent still thinks the pod gone.
    if (key.startsWith("provider/pods/") && !state.get(key) && revived.delete(sourceUid(object)))
      excuses.disowned.add(object.metadata.uid);
    if (isRestored) {
      const excuse = key.startsWith("consumer/") ? excuseAtHome : excuseOnProvider;
      excuse(excuses, change, state, history);
    }
    state.apply(change);
  }
  return excuses;
}

/** `state` is the one before the change. */
function excuseAtHome(excuses: Excuses, { key, object, removed, revision }: Change, state: State, history: History) {
  const { plural } = partsOf(key);
  const { uid, annotations } = object.metadata;
  const wasDeleted = isGoing(state.get(key));
  const twins = state.under(`provider/${plural}/`).flatMap(([, twin]) => (sourceUid(twin) === uid ? [twin] : []));
  const disown = () => twins.forEach((twin) => excuses.disowned.add(twin.metadata.uid));

  if (plural === "persistentvolumeclaims" && (removed || wasDeleted)) {
    excuses.splitClaims.add(uid);
    disown();
  }
  // Once its claim is deleted, a volume is the consumer's only record of the data.
  if (plural === "persistentvolumes" && removed) excuses.splitClaims.add(object.spec.claimRef.uid);
  if (plural !== "pods" || removed) return;
  if (wasDeleted || !object.spec.nodeName) disown();
  else if (twins.some((twin) => !isGoing(twin) && !history.takenAway.has(twin.metadata.uid))) return;
  excuses.twinless.add(uid);
  const namesItsTwin = !!annotations?.["twinlet.dev/twin"]?.split("/")[1];
  if (!namesItsTwin || object.spec.restartPolicy !== "Never") excuses.forgottenRuns.push({ uid, revision });
}

function excuseOnProvider(excuses: Excuses, { key, object, removed, revision }: Change, state: State) {
  const { plural } = partsOf(key);
  const source = sourceUid(object);
  if (!source) return;
  if (plural === "persistentvolumeclaims" && (removed || isGoing(state.get(key)))) excuses.splitClaims.add(source);
  if (plural !== "pods") return;
  if (removed) {
    excuses.twinless.add(source);
    // Home is told of a Never twin before it starts, and of another's end only afterwards.
    if (object.spec.restartPolicy !== "Never") excuses.forgottenRuns.push({ uid: source, revision });
    return;
  }
  // A gated twin starts only if an agent releases it, which it must not do for a pod that has ended.
  const hasEnded = state.under("consumer/pods/").some(([, pod]) => pod.metadata.uid === source && isFinished(pod));
  if (!object.spec.schedulingGates || !hasEnded) excuses.revivedTwins.push({ uid: object.metadata.uid, revision });
}

/** Whether a restore changed the object after `from`, and no later than `to`. */
export function isBetween(moments: Moment[], uid: string, from: number, to: number) {
  return moments.some((moment) => moment.uid === uid && moment.revision > from && moment.revision <= to);
}
