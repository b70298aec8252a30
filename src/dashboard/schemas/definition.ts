import { customKinds } from "../../api/crds.ts";
import { Cache } from "../../kube/cache.ts";
import { definitions } from "../../kube/resources.ts";
import type { KindInfo } from "../protocol.ts";
import type { RequestContext } from "../request.ts";
import { builtInPrinters, printersOf, type Printer } from "./columns.ts";
import type { JsonSchema } from "./types.ts";

export interface KindDefinition {
  readonly printers: readonly Printer[];
  readonly columnsNotice?: string | undefined;
  /** Absent for a built-in kind, and where the CRD may not be read. */
  readonly version?: { readonly schema?: { readonly openAPIV3Schema?: JsonSchema } } | undefined;
}

/** Calls the listener with a kind's columns and schema as soon as they are known, and whenever its CRD changes. */
export function followDefinition(
  context: RequestContext,
  kind: KindInfo,
  listener: (definition: KindDefinition) => void,
): void {
  const shipped = customKinds.find(({ plural, group }) => `${plural}.${group}` === kind.id);
  const fallback = { printers: shipped ? printersOf(shipped.columns) : builtInPrinters(kind.id) };
  // A CRD's group always has a dot.
  if (!kind.group.includes(".")) return listener(fallback);

  const cache = new Cache(context, definitions, { fieldSelector: `metadata.name=${kind.id}`, optional: true });
  const notify = (): void => {
    if (cache.state() === "loading") return;
    if (cache.state() !== "ready" && !shipped && !kind.group.endsWith(".k8s.io"))
      return listener({
        ...fallback,
        columnsNotice: "You may not read this kind's CRD, so its own columns are not shown.",
      });
    const version = cache.list()[0]?.spec.versions.find(({ name }) => `${kind.group}/${name}` === kind.apiVersion);
    listener(
      version ? ({ printers: printersOf(version.additionalPrinterColumns), version } as KindDefinition) : fallback,
    );
  };
  cache.onChange(notify);
  cache.onState(notify);
  cache.start();
}
