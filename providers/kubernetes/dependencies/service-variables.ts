import { labels } from "../../../src/api/names.ts";
import { Refused } from "../../../src/backend/backend.ts";
import { DependencyController, type PodDependency } from "../../../src/backend/dependency.ts";
import { notListed } from "../../../src/backend/waiting.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { watch, type Keys } from "../../../src/kube/controller.ts";
import { isRefusal } from "../../../src/kube/errors.ts";
import { digest, hasLabels, type Ref } from "../../../src/kube/objects.ts";
import type { ConfigMap, KubeObject, Service, StringMap } from "../../../src/kube/types.ts";
import { followByNamespace, watchSourceState, watchTargetState } from "../../../src/mapping/changes.ts";
import { recordedSource } from "../../../src/mapping/ownership.ts";
import { Copies, NameTaken } from "../../../src/reflect/copies.ts";
import { goalOf, nextStep } from "../../../src/reflect/plan.ts";
import { twinMetadata } from "../../../src/translate/metadata.ts";
import { needsServiceVariables } from "../../../src/translate/pod-identity.ts";
import { serviceVariables, serviceVariablesName } from "../../../src/translate/service-variables.ts";
import type { ProviderOptions } from "../options.ts";
import type { ReflectingKind } from "./outgoing.ts";

const keyIn = (namespace: string | undefined): Ref => ({ namespace, name: "services" });

/**
 * Keeps a ConfigMap of Service variables for each namespace that shares its twin namespace. A twin reads it when a
 * container starts, which is when a kubelet would look at the Services. `target` holds our ConfigMaps on the provider.
 */
export function keepServiceVariables(
  { home, translation }: ProviderOptions,
  services: ReflectingKind<Service>,
  target: Cache<ConfigMap>,
): PodDependency {
  const { homeId, nodeName } = translation.value;
  const ownerLabels = { [labels.origin]: homeId, [labels.serviceVariables]: "true" };
  const copies = new Copies<ConfigMap>({}, target, ownerLabels);

  const variablesIn = (namespace: string): StringMap =>
    Object.fromEntries(
      services.source.list(namespace).flatMap(({ metadata, spec }) => {
        const address = services.reflection.twinOf(metadata)?.spec.clusterIP;
        return address && address !== "None"
          ? Object.entries(serviceVariables(metadata.name, address, spec.ports))
          : [];
      }),
    );

  /** Returns what is still loading, if anything is. */
  const reconcile = async (source: Ref): Promise<string | undefined> => {
    const { namespace = "" } = source;
    const context = translation.value;
    if (!context.mapping.isShared(namespace)) return undefined;
    const ref = { namespace: context.mapping.twinNamespace(namespace), name: serviceVariablesName(namespace) };
    const loading =
      notListed(services.source, namespace) ??
      notListed(services.target, ref.namespace) ??
      notListed(target, ref.namespace);
    // A cache that is refused looks empty.
    if (loading ?? (services.source.state(namespace) !== "ready" || services.target.state(ref.namespace) !== "ready"))
      return loading;

    const [data, cached] = [variablesIn(namespace), copies.cached(ref)];
    if (Object.keys(data).length === 0) {
      if (cached) await copies.release(cached, nodeName);
      return undefined;
    }
    const made = { metadata: { ...source, uid: digest(data) } };
    const metadata = twinMetadata(made.metadata, context);
    const goal = goalOf<ConfigMap>(
      made,
      { metadata: { ...metadata, ...ref, labels: { ...metadata.labels, ...ownerLabels } }, data },
      nodeName,
    );
    const current = cached ?? (await copies.read(ref));
    if (current) copies.claim(current, made);
    const step = nextStep(goal, current, true);
    if (step === "write") await copies.write(goal, current);
    else if (step === "hold" && current) await copies.hold(current, nodeName);
    return undefined;
  };

  const keysIn = (namespace: string | undefined): Ref[] => {
    const { mapping } = translation.value;
    return (namespace === undefined ? mapping.sourceNamespaces : [namespace])
      .filter((each) => mapping.isShared(each))
      .map(keyIn);
  };
  const ofCopy = (copy: KubeObject): Keys => keysIn(recordedSource(copy).namespace);
  const loop = new DependencyController<string | undefined>(home, {
    name: "service variables",
    keys: keysIn,
    watches: [
      watch(services.source, ({ metadata }) => keysIn(metadata.namespace)),
      watch(services.target, ofCopy),
      watch(target, (copy) => hasLabels(copy, ownerLabels) && ofCopy(copy)),
      watchSourceState(services.source),
      ...[services.target, target].map((cache) => watchTargetState(cache, () => translation.value.mapping)),
      (controller) => followByNamespace(translation, (namespace) => controller.enqueueAll(namespace)),
    ],
    reconcile,
    whyWaiting: (loading) => loading,
  });

  /** A Service that cannot be copied is tried for one pod, and not again for each. */
  const tried = new WeakSet<Service>();
  return async (waiter) => {
    const { namespace = "" } = waiter.pod.metadata;
    if (!needsServiceVariables(waiter.pod, translation.value)) return;
    const uncopied = services.source
      .list(namespace)
      .filter((each) => !tried.has(each) && !services.reflection.twinOf(each.metadata));
    await Promise.all(
      uncopied.map(async (each) => {
        await services.reflection.ensureFor(waiter, { namespace, name: each.metadata.name });
        tried.add(each);
      }),
    );
    const loading = await loop.flush(keyIn(namespace)).catch((error: unknown) => {
      if (!isRefusal(error) && !(error instanceof NameTaken)) throw error;
      throw new Refused(`the pod's Service variables cannot be sent: ${error.message}`);
    });
    if (loading)
      throw loop.waiters.add(keyIn(namespace), waiter, "the pod's Service variables are not known, because ");
  };
}
