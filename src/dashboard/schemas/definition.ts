import { customKinds } from "../../api/crds.ts";
import { Cache } from "../../kube/cache.ts";
import { definitions } from "../../kube/resources.ts";
import type { Desk } from "../feed.ts";
import type { KindInfo } from "../protocol.ts";
import { builtInPrinters, printersOf, type Printer } from "./columns.ts";
import type { JsonSchema } from "./types.ts";

export interface Described {
  readonly printers: readonly Printer[];
  readonly columnsNotice?: string | undefined;
  /** Absent for a built-in kind, and where the CRD may not be read. */
  readonly version?: { readonly schema?: { readonly openAPIV3Schema?: JsonSchema } } | undefined;
}

/** Tells what a kind's CRD says, as soon as that is known and after each change. */
export function followDefinition(desk: Desk, kind: KindInfo, listener: (described: Described) => void): void {
  const shipped = customKinds.find(({ plural, group }) => `${plural}.${group}` === kind.id);
  const fallback = { printers: shipped ? printersOf(shipped.columns) : builtInPrinters(kind.id) };
  // A CRD's group always has a dot.
  if (!kind.group.includes(".")) return listener(fallback);

  const cache = new Cache(desk, definitions, { fieldSelector: `metadata.name=${kind.id}`, optional: true });
  const tell = (): void => {
    if (cache.state() === "loading") return;
    if (cache.state() !== "ready" && !shipped && !kind.group.endsWith(".k8s.io"))
      return listener({
        ...fallback,
        columnsNotice: "You may not read this kind's CRD, so its own columns are not shown.",
      });
    const version = cache.list()[0]?.spec.versions.find(({ name }) => `${kind.group}/${name}` === kind.apiVersion);
    listener(version ? ({ printers: printersOf(version.additionalPrinterColumns), version } as Described) : fallback);
  };
  cache.onChange(tell);
  cache.onState(tell);
  cache.start();
}
