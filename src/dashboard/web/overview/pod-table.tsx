import { useMemo, type ReactNode } from "react";
import { Link } from "wouter";
import type { PodRow } from "../../overview/views.ts";
import { useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { Age } from "../ui/age.tsx";
import { DataTable, type Column } from "../ui/table.tsx";
import { Status } from "./parts.tsx";

/** Each virtual node's provider. It stays the same object while only the overview's figures change. */
export function useProviders(): ReadonlyMap<string | undefined, string> {
  const providers = useFeed("overview", {}).items[0]?.providers ?? [];
  const pairs = JSON.stringify(providers.flatMap(({ id, nodes }) => nodes.map(({ name }) => [name, id])));
  return useMemo(() => new Map(JSON.parse(pairs) as [string, string][]), [pairs]);
}

const rowKey = ({ namespace, name }: PodRow): string => `${namespace}/${name}`;
const none = <span className="muted">–</span>;
const titled = (text: string | undefined): ReactNode => (text ? <span title={text}>{text}</span> : none);

function columnsFor(providers: ReturnType<typeof useProviders>, hasTwins: boolean): Column<PodRow>[] {
  const text = (name: string, width: number, of: (row: PodRow) => string | undefined): Column<PodRow> => ({
    name,
    width,
    cell: (row) => titled(of(row)),
    sortBy: of,
  });
  return [
    {
      name: "Name",
      cell: ({ namespace, name }) => (
        <Link href={paths.pod(namespace, name)} title={name}>
          {name}
        </Link>
      ),
      sortBy: ({ name }) => name,
    },
    text("Namespace", 120, ({ namespace }) => namespace),
    { name: "Status", width: 160, cell: (row) => <Status of={row} />, sortBy: ({ status }) => status },
    {
      name: "Node",
      width: 130,
      cell: ({ node }) => (node ? <Link href={paths.node(node)}>{titled(node)}</Link> : none),
      sortBy: ({ node }) => node,
    },
    ...(hasTwins ? [text("Consumer", 120, ({ consumer }) => consumer)] : []),
    ...(providers.size > 0
      ? [
          text("Provider", 120, ({ node }) => providers.get(node)),
          text("Twin namespace", 160, ({ twinNamespace }) => twinNamespace),
        ]
      : []),
    {
      name: "Age",
      width: 60,
      cell: ({ createdAt }) => <Age since={createdAt} />,
      sortBy: ({ createdAt }) => -Date.parse(createdAt ?? ""),
    },
  ];
}

export function PodTable({ pods, empty }: { pods: readonly PodRow[]; empty: ReactNode }): ReactNode {
  const providers = useProviders();
  const hasTwins = pods.some(({ consumer }) => consumer);
  const columns = useMemo(() => columnsFor(providers, hasTwins), [providers, hasTwins]);
  const rows = useMemo(
    () =>
      pods.toSorted((a, b) => ((a.namespace === b.namespace ? a.name < b.name : a.namespace < b.namespace) ? -1 : 1)),
    [pods],
  );
  return <DataTable label="Pods" rows={rows} columns={columns} rowKey={rowKey} empty={empty} />;
}
