import { labels } from "../../../src/api/names.ts";
import { nameOf, type KindRule } from "../../../src/api/sync-rules.ts";
import {
  exported,
  isGenerated,
  statusAtHome,
  withHomeGenerations,
  type Custom,
} from "../../../src/custom-resources/translate.ts";
import { passes, Untranslatable } from "../../../src/kinds/kind.ts";
import type { Cache } from "../../../src/kube/cache.ts";
import { isRefusal } from "../../../src/kube/errors.ts";
import { digest, keyOf } from "../../../src/kube/objects.ts";
import { warning } from "../../../src/kube/recorder.ts";
import { afterWrite, repairDelayedUntil, type LastWrite } from "../../../src/kube/repairs.ts";
import { patchStatus } from "../../../src/kube/status.ts";
import { kindLabelValue, recordedSource } from "../../../src/mapping/ownership.ts";
import { claimNotices } from "../../../src/translate/cloud-annotations.ts";
import type { Outgoing, ReflectingKind } from "../dependencies/outgoing.ts";
import type { Served } from "./definition.ts";
import { reportRefusals, type SyncPart } from "./sync-part.ts";

/** One custom kind on its way to the provider. */
export interface Export extends Served, ReflectingKind<Custom> {
  readonly rule: KindRule;
}

export function startExport(scope: SyncPart, outgoing: Outgoing, rule: KindRule, served: Served): Export {
  const { resource } = served;
  const source = outgoing.homeCache(resource, { without: undefined }, scope.signal);
  const target = outgoing.twinCache(resource, { without: undefined }, scope.signal);
  for (const cache of [source, target]) reportRefusals(scope, nameOf(rule), cache);
  const { apiVersion, kind } = resource;
  const running = outgoing.start<Custom, Custom>(
    {
      // What an operator has made must not come back to it, though in a shared namespace it would have another name.
      wanted: (object) => passes(object, "DenyList") && !isGenerated(object, scope.translation.value),
      async twin(object, context, current) {
        const twin = await exported({ ...object, apiVersion, kind }, rule, context, current);
        twin.metadata.labels = { ...twin.metadata.labels, [labels.sourceKind]: kindLabelValue(resource) };
        return twin;
      },
      notices: claimNotices,
      unknownReferences: {},
      // An object made anew under an old name must not inherit a status, or fields that cannot change.
      mustReplace: (twin, desired) => recordedSource(twin).uid !== recordedSource(desired).uid,
      backflow: statusHome(scope, rule, served, source),
    },
    { source, target, workers: 16 },
  );
  return { ...served, ...running, rule };
}

function statusHome(
  { syncContext, recorder }: SyncPart,
  rule: KindRule,
  { resource, hasStatusSubresource }: Served,
  sources: Cache<Custom>,
) {
  // Writes slow down if something else keeps overwriting the status, such as a second provider's agent.
  const written = new Map<string, LastWrite>();
  sources.onChange(({ object, removed }) => removed && written.delete(keyOf(object.metadata)));
  sources.onNamespaceDropped(({ metadata }) => written.delete(keyOf(metadata)));

  return async (source: Custom, twin: Custom | undefined): Promise<number | undefined> => {
    // A copy that the provider has yet to look at says nothing of its source.
    if (twin?.status === undefined) return undefined;
    try {
      const patched = await statusAtHome(source, twin, rule, syncContext.value);
      // Without the subresource, writing a status makes a new generation.
      const status = hasStatusSubresource ? withHomeGenerations(patched, source.metadata, twin.metadata) : patched;
      const hash = digest(status ?? {});
      if (hash === digest(source.status ?? {})) return undefined;
      const before = written.get(keyOf(source.metadata));
      const delayedUntil = repairDelayedUntil(before, hash, Date.now());
      if (delayedUntil) return delayedUntil;
      await patchStatus(sources, source, status, hasStatusSubresource);
      written.set(keyOf(source.metadata), afterWrite(before, hash, Date.now()));
    } catch (error) {
      if (!(error instanceof Untranslatable) && !isRefusal(error)) throw error;
      recorder.record(
        resource,
        source,
        warning("FailedStatusUpdate", `The provider's status cannot be shown here: ${error.message}`),
      );
      if (!(error instanceof Untranslatable)) throw error;
    }
    return undefined;
  };
}
