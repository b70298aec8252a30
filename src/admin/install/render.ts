import { parseAllDocuments } from "yaml";
import { print } from "../output.ts";
import manifest from "../../../package.json" with { type: "json" };
import type { KubeObject } from "../../kube/types.ts";
import { chartFiles } from "./chart-files.ts";
import { kinds } from "./kinds.ts";
import { Templates } from "./template.ts";
import type { Values } from "./values.ts";

export interface Release {
  readonly name: string;
  readonly namespace: string;
}

/** The value of `app.kubernetes.io/managed-by` where Helm would write its own name. */
export const installer = "twinlet-install";

/** The chart's objects in the order of their creation. `existing` is what its checks may know of the cluster. */
export function renderChart(release: Release, values: Values, existing: readonly KubeObject[] = []): KubeObject[] {
  const files = chartFiles();
  const sources = new Map(Object.entries(files).filter(([path]) => path.startsWith("templates/")));
  const templates = new Templates(sources, {
    lookup: (_apiVersion: string, kind: string, namespace: string, name: string) =>
      existing.find(
        ({ metadata, ...each }) =>
          each.kind === kind && metadata.name === name && (metadata.namespace ?? "") === namespace,
      ) ?? {},
  });
  const data = {
    Values: values,
    Release: { Name: release.name, Namespace: release.namespace, Service: installer },
    Chart: { AppVersion: manifest.version },
    Files: { Get: (path: string) => files[path] },
  };
  const rank = ({ kind }: KubeObject): number => kinds.findIndex((each) => each.kind === kind);
  // Helm does not check for repeated keys either, and the check takes quadratic time on a large map of values.
  return [...sources.keys()]
    .filter((path) => path.endsWith(".yaml"))
    .flatMap((path) => parseAllDocuments(templates.render(path, data), { uniqueKeys: false }))
    .flatMap((document): KubeObject[] => {
      if (document.errors[0]) throw document.errors[0];
      return [(document.toJS() as KubeObject | null) ?? []].flat();
    })
    .filter(({ metadata }) => !metadata.annotations?.["helm.sh/hook"])
    .sort((a, b) => rank(a) - rank(b));
}

/** Prints a release's objects and its Namespace, in a form that `kubectl apply` takes. */
export function printRelease(format: "yaml" | "json", { namespace }: Release, objects: readonly KubeObject[]): void {
  const items = [{ apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } }, ...objects];
  print(format, ...(format === "yaml" ? items : [{ apiVersion: "v1", kind: "List", items }]));
}
