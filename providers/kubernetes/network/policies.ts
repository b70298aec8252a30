import { isDeepStrictEqual } from "node:util";
import { Refused } from "../../../src/backend/backend.ts";
import { loadedPolicies, selects, warnIfUnreadable } from "../../../src/backend/policies.ts";
import type { SyncContext } from "../../../src/custom-resources/translate.ts";
import { passes } from "../../../src/kinds/built-in.ts";
import type { ReflectedKind, Subject } from "../../../src/kinds/kind.ts";
import { Cache } from "../../../src/kube/cache.ts";
import { keyOf, refOf } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { namespaces, networkPolicies, pods } from "../../../src/kube/resources.ts";
import type { Namespace, NetworkPolicy, Pod } from "../../../src/kube/types.ts";
import type { Reflection } from "../../../src/reflect/engine.ts";
import { needsNamespaceLabels, twinPolicy, type NamespaceLabels } from "../../../src/translate/network-policy.ts";
import { copyDelay } from "../dependencies/copy-delay.ts";
import type { Outgoing } from "../dependencies/outgoing.ts";
import type { ProviderOptions } from "../options.ts";

/** Keeps a pod that is isolated at home isolated on the provider, or says that it is not. */
export class Policies {
  readonly #options: ProviderOptions;
  readonly #target: Cache<NetworkPolicy>;
  readonly #source: Cache<NetworkPolicy>;
  readonly #reflection: Reflection<NetworkPolicy, NetworkPolicy, SyncContext>;
  /** Started by the first policy that selects namespaces by their labels. */
  #namespaces: Cache<Namespace> | undefined;

  constructor(outgoing: Outgoing) {
    const { kinds, translation, homePods, recorder } = (this.#options = outgoing.options);
    const source = (this.#source = outgoing.homeCache(networkPolicies, { optional: true }));
    const target = (this.#target = outgoing.twinCache(networkPolicies, { optional: true }));
    const reflection = (this.#reflection = outgoing.reflect(this.#kind(), { ...kinds.networkpolicy, source, target }));

    // A namespace selector stands for the twins of whatever is mapped now.
    translation.follow(() => source.list().length > 0 && reflection.invalidate());
    homePods.onChange(({ object, previous }) => {
      if (!previous || isDeepStrictEqual(object.metadata.labels, previous.metadata.labels)) return;
      for (const { metadata } of this.#selecting(object)) reflection.enqueue(refOf(keyOf(metadata)));
    });
    warnIfUnreadable(source, recorder, translation.value.nodeName);
  }

  /** Puts the pod's policies on the provider before the pod. */
  async protect(pod: Pod): Promise<void> {
    const { unprotectedPods, recorder, translation } = this.#options;
    const namespace = pod.metadata.namespace ?? "";
    for (const policy of loadedPolicies(this.#source, pod, unprotectedPods)) {
      const { name } = policy.metadata;
      const outcome = await this.#reflection.ensure({ namespace, name });
      if (outcome === "later") {
        const caches = { source: this.#source, target: this.#target, related: this.#namespaces };
        throw copyDelay(caches, { namespace, name }, translation.value);
      }
      if (outcome === "reflected" || outcome === "absent") continue;
      const cause = outcome === "withheld" ? "it is annotated to stay at home" : outcome.message;
      const message = `NetworkPolicy ${name} cannot follow the pod to the provider: ${cause}`;
      if (unprotectedPods === "refuse") throw new Refused(message);
      recorder.record(pods, pod, warning("PolicyNotEnforced", message));
    }
  }

  #kind(): ReflectedKind<NetworkPolicy> {
    const labelsOf: NamespaceLabels = (name) => this.#namespaces?.get({ name })?.metadata.labels;
    return {
      wanted: (policy) => passes(policy, "DenyList"),
      isLoaded: (namespace) =>
        !this.#source.list(namespace).some(needsNamespaceLabels) || this.#watchNamespaces().state() !== "loading",
      twin: (policy, context) => twinPolicy(policy, labelsOf, context).twin,
      notices: (policy, context) => {
        const { dropped } = twinPolicy(policy, labelsOf, context);
        if (dropped.length === 0) return [];
        const message = `NetworkPolicy ${policy.metadata.name} allows less on the provider, where nothing stands for ${dropped.join(", ")}`;
        return [warning("PolicyNarrowed", message)];
      },
      subjects: (policy) => [
        [networkPolicies, policy],
        ...this.#options.homePods
          .list(policy.metadata.namespace)
          .filter((pod) => selects(policy, pod))
          .map((pod): Subject => [pods, pod]),
      ],
    };
  }

  #selecting(pod: Pod): NetworkPolicy[] {
    return this.#source.list(pod.metadata.namespace).filter((policy) => selects(policy, pod));
  }

  #watchNamespaces(): Cache<Namespace> {
    if (this.#namespaces) return this.#namespaces;
    const without = "NetworkPolicies lose the peers that select namespaces by label";
    const cache = (this.#namespaces = new Cache(this.#options.home, namespaces, { metadataOnly: true, without }));
    cache.onState(() => this.#reflection.invalidate());
    cache.onChange(({ object, previous, removed }) => {
      if (!removed && isDeepStrictEqual(object.metadata.labels, previous?.metadata.labels)) return;
      const isMapped = this.#options.translation.value.mapping.has(object.metadata.name);
      if (isMapped && cache.state() === "ready") this.#reflection.invalidate();
    });
    return cache.start();
  }
}
