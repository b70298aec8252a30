import { isDeepStrictEqual } from "node:util";
import { expectsTwin } from "../../../src/api/twin-record.ts";
import { Refused, type BackendListener } from "../../../src/backend/backend.ts";
import { loadedPolicies, warnIfUnreadable } from "../../../src/backend/policies.ts";
import { selects } from "../../../src/kinds/network-policy.ts";
import { Cache, type Cluster } from "../../../src/kube/cache.ts";
import { isFinished } from "../../../src/kube/pods.ts";
import { warning, type Recorder } from "../../../src/kube/recorder.ts";
import { networkPolicies, pods } from "../../../src/kube/resources.ts";
import type { NetworkPolicy, Pod } from "../../../src/kube/types.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";
import type { Live } from "../../../src/util/live.ts";

interface GuardOptions {
  readonly home: Cluster;
  readonly homePods: Cache<Pod>;
  readonly translation: Live<TranslationContext>;
  readonly recorder: Recorder;
  readonly unprotectedPods: "warn" | "refuse";
}

export interface PolicyGuard {
  /** For a new pod. Warns or throws if a NetworkPolicy selects it, and throws `Waiting` while they are loading. */
  check(pod: Pod): void;
  /** From now on, tells the listener when a namespace's policies have loaded. */
  notify(listener: BackendListener): void;
}

/** A plug-in is sent no NetworkPolicy, so a pod that one selects runs unprotected. A running pod is only warned. */
export function policyGuard({ home, homePods, translation, recorder, unprotectedPods }: GuardOptions): PolicyGuard {
  const policies = new Cache(home, networkPolicies, { optional: true });
  const messageFor = ({ metadata }: NetworkPolicy): string =>
    `NetworkPolicy ${metadata.name} selects the pod, and a plug-in enforces no NetworkPolicy`;
  const warn = (pod: Pod, policy: NetworkPolicy): void =>
    recorder.record(pods, pod, warning("PolicyNotEnforced", messageFor(policy)));
  const warnRunning = (candidates: Pod[], among: NetworkPolicy[]): void => {
    for (const pod of candidates.filter((each) => expectsTwin(each) && !isFinished(each.status)))
      for (const policy of among) if (selects(policy, pod)) warn(pod, policy);
  };

  policies.onChange(({ object, removed }) => {
    if (!removed) warnRunning(homePods.list(object.metadata.namespace), [object]);
  });
  homePods.onChange(({ object, previous }) => {
    if (previous && !isDeepStrictEqual(object.metadata.labels, previous.metadata.labels))
      warnRunning([object], policies.list(object.metadata.namespace));
  });
  warnIfUnreadable(policies, recorder, translation.value.nodeName);
  translation.follow(({ mapping }) => policies.setNamespaces(mapping.sourceNamespaces));

  return {
    notify: (listener) => policies.onState((namespace) => listener.namespaceChanged(namespace)),
    check(pod) {
      for (const policy of loadedPolicies(policies, pod, unprotectedPods)) {
        if (unprotectedPods === "refuse") throw new Refused(`${messageFor(policy)} (--unprotected-pods=refuse)`);
        warn(pod, policy);
      }
    },
  };
}
