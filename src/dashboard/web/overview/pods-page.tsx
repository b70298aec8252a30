import type { ReactNode } from "react";
import type { PodRow } from "../../overview/views.ts";
import { useFeed } from "../feeds.ts";
import { useQuery } from "../query.ts";
import { Button, Filter, Select } from "../ui/controls.tsx";
import { Empty, Notice, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { counted } from "./parts.tsx";
import { PodTable, useProviders } from "./pod-table.tsx";

export function PodsPage(): ReactNode {
  const { state, items } = useFeed("pods", {});
  const scope = useFeed("overview", {}).items[0]?.podScope;
  const providers = useProviders();
  const [query, setQuery] = useQuery();
  const filters = [
    { key: "namespace", label: "Namespace", of: (pod: PodRow) => pod.namespace },
    { key: "node", label: "Node", of: (pod: PodRow) => pod.node },
    { key: "provider", label: "Provider", of: (pod: PodRow) => providers.get(pod.node) },
    { key: "consumer", label: "Consumer", of: (pod: PodRow) => pod.consumer },
  ];
  const words = query.q?.toLowerCase().split(/\s+/) ?? [];
  const pods = items.filter(
    (pod) =>
      filters.every(({ key, of }) => !query[key] || of(pod) === query[key]) &&
      words.every((word) =>
        `${pod.namespace}/${pod.name} ${pod.status} ${pod.twinNamespace ?? ""}`.toLowerCase().includes(word),
      ),
  );
  const clear = (): void => setQuery(Object.fromEntries(Object.keys(query).map((key) => [key, ""])));
  const empty =
    items.length === 0 ? (
      <Empty title="There are no pods">They appear here as they are created.</Empty>
    ) : (
      <Empty title="No pod matches">
        <Button label="Clear the filters" onClick={clear} />
      </Empty>
    );
  return (
    <Page title="Pods">
      {typeof scope === "object" && (
        <Notice tone="warn" title={`Only namespace ${scope.namespace} is shown`}>
          Your credential may not watch the pods of the whole cluster.
        </Notice>
      )}
      <WhenReady state={state}>
        <div className="row pod-filters">
          <Filter
            label="Filter pods"
            hint="Filter by name or status"
            value={query.q ?? ""}
            onChange={(q) => setQuery({ q })}
          />
          {filters.map(({ key, label, of }) => {
            const options = [...new Set([...items.map(of), query[key]])].flatMap((each) => each || []).sort();
            const onChange = (value: string): void => setQuery({ [key]: value });
            const props = { label, options, onChange, none: `Any ${key}`, value: query[key] ?? "" };
            return options.length > 0 && <Select key={key} {...props} />;
          })}
          <span className="muted entry-end">
            {pods.length < items.length && `${pods.length.toLocaleString("en")} of `}
            {counted(items.length, "pod")}
          </span>
        </div>
        <Card flush>
          <PodTable pods={pods} empty={empty} />
        </Card>
      </WhenReady>
    </Page>
  );
}
