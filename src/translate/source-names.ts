import type { KubeObject, Pod } from "../kube/types.ts";
import type { Origin } from "../mapping/qualified-names.ts";
import { referencesOf } from "../mapping/references.ts";
import type { TranslationContext } from "./context.ts";
import { deviceClaimNames } from "./pod-devices.ts";

/** What is needed to put an object's own names back into what the provider says about its copy. */
export function originOf(
  object: KubeObject,
  { mapping }: TranslationContext,
  referenced: () => Iterable<string> = () => (isPod(object) ? namesIn(object) : []),
): Origin {
  const { namespace = "", name } = object.metadata;
  return { namespace, twinNamespace: mapping.twinNamespace(namespace), names: () => [name, ...referenced()] };
}

function isPod(object: KubeObject): object is Pod {
  return Array.isArray((object as Partial<Pod>).spec?.containers);
}

function namesIn(pod: Pod): string[] {
  return [...Object.values(referencesOf(pod.spec)).flatMap((names) => [...names]), ...deviceClaimNames(pod)];
}
