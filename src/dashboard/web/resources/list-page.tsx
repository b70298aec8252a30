import { useEffect, useMemo, type ReactNode } from "react";
import { Link } from "wouter";
import type { KindInfo } from "../../protocol.ts";
import type { Cell, Column, ListRow } from "../../schemas/types.ts";
import { useClusterConnection, useFeed } from "../feeds.ts";
import { paths } from "../paths.ts";
import { useQuery } from "../query.ts";
import { Age } from "../ui/age.tsx";
import { Button, Filter, LinkButton, Select } from "../ui/controls.tsx";
import { Badge, Empty, WhenReady } from "../ui/notices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { DataTable, type Column as TableColumn } from "../ui/table.tsx";
import { allKinds, useAllowedVerbs } from "./with-kind.tsx";
import { pluralOf, toneOfWord } from "./words.ts";

const collator = new Intl.Collator(undefined, { numeric: true });

export function ListPage({ kind }: { kind: KindInfo }): ReactNode {
  const [query, setQuery] = useQuery();
  const namespace = (kind.namespaced && query.namespace) || undefined;
  const [filter, isWide] = [query.q ?? "", !!query.wide];
  const { state, items } = useFeed("list", { kind: kind.id, namespace });
  const [described] = useFeed("schema", { kind: kind.id }).items;
  const connection = useClusterConnection();
  const allows = useAllowedVerbs(kind);

  const spansNamespaces = kind.namespaced && !namespace;
  const isForbidden = typeof state === "object" && state.code === 403;
  const needsNamespace = spansNamespaces && isForbidden;
  const ownNamespace = needsNamespace ? connection?.namespace : undefined;
  useEffect(() => {
    if (ownNamespace) setQuery({ namespace: ownNamespace });
  });

  const shown = useMemo(() => described?.columns.filter(({ wide }) => isWide || !wide) ?? [], [described, isWide]);
  const columns = useMemo(() => tableColumns(kind.id, spansNamespaces, shown), [kind.id, spansNamespaces, shown]);
  const sorted = useMemo(
    () =>
      items.toSorted(
        (a, b) => collator.compare(a.namespace ?? "", b.namespace ?? "") || collator.compare(a.name, b.name),
      ),
    [items],
  );
  const rows = useMemo(() => matching(sorted, shown, filter), [sorted, shown, filter]);

  const title = pluralOf(kind);
  const mayCreate = allows("create") && !isForbidden;
  const create = mayCreate && <LinkButton label="Create" variant="primary" href={paths.create(kind.id, namespace)} />;
  const empty =
    items.length > 0 ? (
      <Empty title="Nothing matches the filter">
        <Button label="Clear the filter" onClick={() => setQuery({ q: "" })} />
      </Empty>
    ) : (
      <Empty title={`No ${title}${namespace ? ` in ${namespace}` : " yet"}`}>
        <p>
          {mayCreate ? (
            <Link href={paths.create(kind.id, namespace)}>Create the first one</Link>
          ) : (
            "New ones appear here at once"
          )}
          {namespace && ", or choose another namespace"}.
        </p>
      </Empty>
    );

  return (
    <Page
      title={title}
      trail={[allKinds]}
      aside={<code>{kind.apiVersion}</code>}
      summary={described?.schema?.description && <span className="kind-summary">{described.schema.description}</span>}
      actions={create}
    >
      <div className="row list-tools">
        <Filter label="Filter" value={filter} onChange={(q) => setQuery({ q })} />
        {kind.namespaced && (
          <NamespaceChoice value={namespace ?? ""} onChange={(name) => setQuery({ namespace: name })} />
        )}
        {described?.columns.some(({ wide }) => wide) && (
          <label className="row tick">
            <input type="checkbox" checked={isWide} onChange={() => setQuery({ wide: isWide ? "" : "1" })} />
            More columns
          </label>
        )}
        {state === "ready" && items.length > 0 && (
          <span className="muted list-count">
            {rows.length < items.length ? `${rows.length} of ${items.length}` : `${items.length} in all`}
          </span>
        )}
      </div>
      <WhenReady state={state}>
        <Card flush>
          <DataTable label={title} rows={rows} columns={columns} rowKey={keyOf} empty={empty} />
        </Card>
      </WhenReady>
      {state === "ready" && described?.columnsNotice && <p className="muted">{described.columnsNotice}</p>}
      {needsNamespace && <p className="muted">If your rights are in one namespace, give its name above.</p>}
    </Page>
  );
}

const keyOf = ({ namespace, name }: ListRow): string => `${namespace}/${name}`;

function matching(rows: ListRow[], columns: readonly Column[], filter: string): ListRow[] {
  const words = filter.toLowerCase().match(/\S+/g);
  if (!words) return rows;
  const searched = columns.filter(({ type }) => type !== "date");
  return rows.filter(({ name, namespace, cells }) => {
    const text = [name, namespace, ...searched.map((column) => cells[column.name])].join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
}

function tableColumns(kind: string, withNamespace: boolean, columns: readonly Column[]): TableColumn<ListRow>[] {
  const name: TableColumn<ListRow> = {
    name: "Name",
    sortBy: (row) => row.name,
    cell: ({ namespace, name }) => (
      <Link href={paths.object({ kind, namespace, name })} title={name}>
        {name}
      </Link>
    ),
    width: columns.length > 2 ? 260 : undefined,
  };
  const namespace: TableColumn<ListRow> = {
    name: "Namespace",
    sortBy: (row) => row.namespace,
    cell: (row) => row.namespace,
  };
  return [name, ...(withNamespace ? [namespace] : []), ...columns.map(printed)];
}

function printed({ name, type }: Column): TableColumn<ListRow> {
  return {
    name,
    width: type === "string" ? undefined : Math.max(90, 48 + 8 * name.length),
    cell: ({ cells }) => cellOf(type, cells[name] ?? null),
    sortBy({ cells }) {
      const value = cells[name] ?? "";
      if (type === "date") return -Date.parse(String(value)) || 0;
      return typeof value === "number" ? value : String(value);
    },
  };
}

function cellOf(type: string, value: Cell): ReactNode {
  if (value === null || value === "") return <span className="muted">–</span>;
  const text = String(value);
  if (type === "date") return <Age since={text} />;
  const tone = toneOfWord(text);
  return tone ? <Badge tone={tone}>{text}</Badge> : <span title={text}>{text}</span>;
}

/** A list of namespaces, or a text field for a user who may not list them. */
function NamespaceChoice({ value, onChange }: { value: string; onChange: (name: string) => void }): ReactNode {
  const { state, items } = useFeed("list", { kind: "namespaces" });
  if (typeof state === "object")
    return (
      <form
        className="row"
        onSubmit={(event) => {
          event.preventDefault();
          onChange((new FormData(event.currentTarget).get("namespace") as string).trim());
        }}
      >
        <input
          key={value}
          name="namespace"
          className="input"
          aria-label="Namespace"
          placeholder="Namespace"
          defaultValue={value}
        />
        <button className="button">Go</button>
      </form>
    );
  const names = new Set([...items.map(({ name }) => name), ...(value ? [value] : [])]);
  return <Select label="Namespace" none="All namespaces" options={[...names].toSorted()} {...{ value, onChange }} />;
}
