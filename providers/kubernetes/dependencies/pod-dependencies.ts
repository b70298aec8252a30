import { Refused } from "../../../src/backend/backend.ts";
import { listedCheck, type PodDependency, type Waiter } from "../../../src/backend/dependency.ts";
import { cameFromProvider } from "../../../src/custom-resources/translate.ts";
import type { Kind } from "../../../src/kinds/kind.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { pods } from "../../../src/kube/resources.ts";
import type { KubeObject } from "../../../src/kube/types.ts";
import { nameOnProvider } from "../../../src/translate/metadata.ts";
import { allInOrder } from "../../../src/util/promises.ts";
import type { ProviderOptions } from "../options.ts";
import type { ReflectingKind } from "./outgoing.ts";

/**
 * Copies the objects that a pod names or that select it. A kubelet would not wait for an optional reference or a pull
 * secret, and would mount a stranger's object of the same name, so the twin is not created until this has succeeded.
 */
export function copiedDependency<T extends KubeObject>(
  { translation, recorder }: ProviderOptions,
  kind: Kind<T>,
  { source, reflection }: ReflectingKind<T>,
): PodDependency | undefined {
  if (!kind.namedBy && !kind.selects) return undefined;
  const checkListed = kind.selects && listedCheck(source);
  const copy = async (waiter: Waiter, name: string): Promise<void> => {
    const ref = { namespace: waiter.pod.metadata.namespace ?? "", name };
    const what = `${source.resource.kind} ${name}`;
    const outcome = await reflection.ensureFor(waiter, ref);
    if (outcome instanceof Error) throw new Refused(`${what} cannot be copied: ${outcome.message}`);
    const object = source.get(ref);
    if (outcome !== "withheld" || (object && cameFromProvider(object, translation.value))) return;
    const message = `${what} is kept at home by the reflection policy, so the pod needs one ${nameOnProvider(ref, translation.value)} on the provider`;
    recorder.record(pods, waiter.pod, warning("ReflectionDisabled", message));
  };
  return async (waiter) => {
    const { pod } = waiter;
    checkListed?.(waiter);
    const selecting = kind.selects
      ? source.list(pod.metadata.namespace).filter((each) => kind.selects?.(each, pod))
      : [];
    const names = [
      ...(kind.namedBy?.(pod, translation.value) ?? []),
      ...selecting.map(({ metadata }) => metadata.name),
    ];
    await allInOrder(names.map((name) => copy(waiter, name)));
  };
}
