import { isDeepStrictEqual } from "node:util";
import { Refused } from "../../../src/backend/backend.ts";
import { listedCheck, type PodDependency } from "../../../src/backend/dependency.ts";
import { loadedPolicies, warnIfUnreadable } from "../../../src/backend/policies.ts";
import { passes, type ReflectedKind, type Subject } from "../../../src/kinds/kind.ts";
import { selects } from "../../../src/kinds/network-policy.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { watch, watchValue } from "../../../src/kube/controller.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { namespaces, networkPolicies, pods } from "../../../src/kube/resources.ts";
import type { KubeObject, Namespace, NetworkPolicy } from "../../../src/kube/types.ts";
import { watchSourceState } from "../../../src/mapping/changes.ts";
import {
  needsNamespaceLabels,
  openToRelays,
  twinPolicy,
  type NamespaceLabels,
} from "../../../src/translate/network-policy.ts";
import { derive, type Live } from "../../../src/util/live.ts";
import type { Outgoing, ReflectingKind, RunningKind } from "../dependencies/outgoing.ts";
import type { ProviderOptions } from "../options.ts";
import type { TunnelSwitch } from "../tunnel/switch.ts";

const labelsOf = ({ metadata }: KubeObject): unknown => metadata.labels;

/** Keeps a pod that is isolated at home isolated on the provider, or says that it is not. */
export function reflectPolicies(outgoing: Outgoing, tunnel: TunnelSwitch): RunningKind {
  const { options } = outgoing;
  const { home, kinds, translation, homePods, recorder } = options;
  const source = outgoing.homeCache(networkPolicies, { optional: true });
  const without = "NetworkPolicies lose the peers that select namespaces by label";
  const homeNamespaces = new Cache(home, namespaces, { metadataOnly: true, without });
  const hasRelays = derive(
    [tunnel.status, translation],
    () => !!tunnel.status.value || !!translation.value.mapping.sharing?.size,
    source.signal,
  );
  const running = outgoing.reflect(policyKind(options, source, homeNamespaces, hasRelays), {
    source,
    target: outgoing.twinCache(networkPolicies, { optional: true }),
    workers: kinds.networkpolicy.workers,
    related: homeNamespaces,
    watches: (stale) => [
      // A namespace selector is translated to the twin namespaces of those that are mapped now.
      ...[translation, hasRelays].map((live: Pick<Live<unknown>, "follow">) =>
        watchValue(live, () => source.list().length > 0 && stale()),
      ),
      watch(
        homePods,
        (pod, { previous }) =>
          !!previous &&
          !isDeepStrictEqual(labelsOf(pod), labelsOf(previous)) &&
          source.list(pod.metadata.namespace).filter((policy) => selects(policy, pod)),
      ),
      watchSourceState(homeNamespaces, () => stale()),
      watch(
        homeNamespaces,
        ({ metadata }) => translation.value.mapping.has(metadata.name) && homeNamespaces.state() === "ready" && stale(),
        labelsOf,
      ),
    ],
  });
  warnIfUnreadable(source, recorder, translation.value.nodeName);
  return { ...running, dependency: policyDependency(options, running) };
}

/** Puts the pod's policies on the provider before the pod. `--unprotected-pods` decides what happens if that fails. */
function policyDependency(
  { unprotectedPods, recorder }: ProviderOptions,
  { source, reflection }: ReflectingKind<NetworkPolicy>,
): PodDependency {
  const checkListed = listedCheck(source);
  return async (waiter) => {
    checkListed(waiter);
    for (const {
      metadata: { namespace = "", name },
    } of loadedPolicies(source, waiter.pod, unprotectedPods)) {
      const outcome = await reflection.ensureFor(waiter, { namespace, name });
      if (outcome === "reflected" || outcome === "absent") continue;
      const cause = outcome === "withheld" ? "it is annotated to stay at home" : outcome.message;
      const message = `NetworkPolicy ${name} cannot follow the pod to the provider: ${cause}`;
      if (unprotectedPods === "refuse") throw new Refused(message);
      recorder.record(pods, waiter.pod, warning("PolicyNotEnforced", message));
    }
  };
}

/** The first policy that selects namespaces by their labels starts the cache of Namespaces. */
function policyKind(
  { homePods }: ProviderOptions,
  source: Cache<NetworkPolicy>,
  homeNamespaces: Cache<Namespace>,
  hasRelays: Live<boolean>,
): ReflectedKind<NetworkPolicy> {
  let started: Cache<Namespace> | undefined;
  const namespaceLabels: NamespaceLabels = (name) => homeNamespaces.get({ name })?.metadata.labels;
  return {
    wanted: (policy) => passes(policy, "DenyList"),
    isLoaded: (namespace) =>
      !source.list(namespace).some(needsNamespaceLabels) || (started ??= homeNamespaces.start()).state() !== "loading",
    twin(policy, context) {
      const { twin } = twinPolicy(policy, namespaceLabels, context);
      return hasRelays.value ? openToRelays(twin, context) : twin;
    },
    notices: (policy, context) => {
      const { dropped } = twinPolicy(policy, namespaceLabels, context);
      // The tunnel applies the source itself to every call that crosses.
      if (dropped.length === 0 || context.network.isTunnel) return [];
      const message = `NetworkPolicy ${policy.metadata.name} allows less on the provider, where nothing stands for ${dropped.join(", ")}`;
      return [warning("PolicyNarrowed", message)];
    },
    subjects: (policy) => [
      [networkPolicies, policy],
      ...homePods
        .list(policy.metadata.namespace)
        .filter((pod) => selects(policy, pod))
        .map((pod): Subject => [pods, pod]),
    ],
  };
}
