import type { ReflectedKind } from "../../../src/kinds/kind.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { isRefusal, ignoreStatus } from "../../../src/kube/errors.ts";
import { warning, type EventNote } from "../../../src/kube/recorder.ts";
import { classMapFlags } from "../../../src/translate/exposure.ts";
import { addressPatch, homeAddresses, classOf, type Balanced } from "../../../src/translate/load-balancer.ts";
import type { ProviderOptions } from "../options.ts";

/** Shows the addresses that the provider gives a twin on its source, and says so when it gives none. */
export function withAddressesHome<T extends Balanced>(
  kind: ReflectedKind<T> & { readonly whyWithheld?: (source: T) => EventNote | undefined },
  sources: Cache<T>,
  { translation, syncContext, recorder, patienceMs }: ProviderOptions,
  expectsAddress: (object: T) => boolean,
): ReflectedKind<T> {
  const { client, resource } = sources;
  const isService = resource.kind === "Service";
  const backflow = async (source: T, twin: T | undefined): Promise<number | undefined> => {
    const wanted = homeAddresses(expectsAddress(source) ? twin : undefined, isService, translation.value);
    const patch = addressPatch(source, wanted, translation.value);
    try {
      const address = { ...source.metadata, subresource: "status" };
      const written = patch && (await ignoreStatus(client.patch(resource, address, "merge", patch), 404));
      if (written) sources.assume(written);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const addresses = wanted.map(({ ip, hostname }) => ip ?? hostname).join(", ");
      const message = `The provider's address (${addresses || "none"}) cannot be shown here: ${error.message}`;
      recorder.record(resource, source, warning("FailedStatusUpdate", message));
    }
    const withheld = syncContext.value.rules.builtIn[resource.plural]?.enabled !== false && kind.whyWithheld?.(source);
    if (withheld) recorder.record(resource, source, withheld);
    // The copy of a private load balancer is a ClusterIP Service.
    if (!twin || !expectsAddress(twin) || wanted.length > 0) return undefined;

    // No API server refuses a class that nothing serves, and few credentials may read the classes.
    const dueAt = Date.parse(twin.metadata.creationTimestamp ?? "") + patienceMs;
    if (Date.now() < dueAt) return dueAt;
    const name = classOf(twin);
    const flag = classMapFlags[isService ? "loadBalancer" : "ingress"];
    const message = `The provider has given no address; check that it serves ${name ? `the class ${name}` : "a default class"}, or map it to another with ${flag}`;
    recorder.record(resource, source, warning("NoAddress", message));
    return undefined;
  };
  return { ...kind, backflow };
}
