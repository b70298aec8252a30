import { notListed, Waiting, type Listing } from "../../../src/backend/waiting.ts";
import type { NamespacedRef } from "../../../src/kube/objects.ts";
import type { TranslationContext } from "../../../src/translate/context.ts";

/** The caches that must have loaded before an object of one kind is copied. */
export interface CopyCaches {
  readonly source: Listing;
  readonly target: Listing;
  /** At home, of the kind that decides what the copy holds or whether there is one. */
  readonly related?: Listing | undefined;
}

/** Why the copy of an object that a pod needs has been put off. */
export function copyDelay(
  { source, target, related }: CopyCaches,
  ref: NamespacedRef,
  context: TranslationContext,
): Waiting {
  const cause =
    notListed(source, ref.namespace) ??
    notListed(target, context.mapping.twinNamespace(ref.namespace)) ??
    (related && notListed(related, ref.namespace)) ??
    "it or its copy keeps changing";
  return new Waiting(`${source.resource.kind} ${ref.name} has not been copied, because ${cause}`);
}
