import type { ReactNode } from "react";
import type { PodRow } from "../../overview/views.ts";
import { useFeed } from "../feeds.ts";
import { Empty, Notice, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { counted } from "./parts.tsx";
import { PodTable, useProviders } from "./pod-table.tsx";
import { useQuery } from "./query.ts";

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
        <button type="button" className="button" onClick={clear}>
          Clear the filters
        </button>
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
          <input
            className="input"
            type="search"
            aria-label="Filter pods"
            placeholder="Filter by name or status"
            value={query.q ?? ""}
            onChange={({ target }) => setQuery({ q: target.value })}
          />
          {filters.map(({ key, label, of }) => {
            const choices = [...new Set([...items.map(of), query[key]])]
              .filter((each): each is string => !!each)
              .sort();
            if (choices.length === 0) return null;
            return (
              <select
                key={key}
                className="input"
                aria-label={label}
                value={query[key] ?? ""}
                onChange={({ target }) => setQuery({ [key]: target.value })}
              >
                <option value="">Any {key}</option>
                {choices.map((choice) => (
                  <option key={choice}>{choice}</option>
                ))}
              </select>
            );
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
