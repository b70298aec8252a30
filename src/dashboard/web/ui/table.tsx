import "./table.css";
import { useVirtualizer } from "@tanstack/react-virtual";
import { useMemo, useRef, useState, type ReactNode } from "react";

export interface Column<Row> {
  readonly name: string;
  readonly cell: (row: Row) => ReactNode;
  readonly sortBy?: ((row: Row) => string | number | undefined) | undefined;
  /** In pixels. Columns without one share the rest. */
  readonly width?: number | undefined;
}

interface TableProps<Row> {
  readonly label: string;
  readonly rows: readonly Row[];
  readonly columns: readonly Column<Row>[];
  readonly rowKey: (row: Row) => string;
  readonly empty: ReactNode;
}

const rowHeight = 40;
const leastWidth = 150;
const collator = new Intl.Collator(undefined, { numeric: true });

function compare(a: string | number = "", b: string | number = ""): number {
  return typeof a === "number" && typeof b === "number" ? a - b : collator.compare(String(a), String(b));
}

/** Only the rows in sight are in the document. They keep their given order until a heading is pressed. */
export function DataTable<Row>({ label, rows, columns, rowKey, empty }: TableProps<Row>): ReactNode {
  const [order, setOrder] = useState<{ name: string; sign: number }>();
  const sorted = useMemo(() => {
    const sortBy = columns.find(({ name }) => name === order?.name)?.sortBy;
    return order && sortBy ? rows.toSorted((a, b) => order.sign * compare(sortBy(a), sortBy(b))) : rows;
  }, [rows, columns, order]);
  const scroller = useRef<HTMLDivElement>(null);
  if (rows.length === 0) return empty;

  const minWidth = columns.reduce((sum, { width = leastWidth }) => sum + width, 0);
  return (
    <div ref={scroller} className="table-scroller" role="region" aria-label={label} tabIndex={0}>
      <table className="data-table" aria-label={label} aria-rowcount={rows.length + 1} style={{ minWidth }}>
        <thead>
          <tr aria-rowindex={1}>
            {columns.map(({ name, sortBy, width }, index) => {
              const sign = order?.name === name ? order.sign : 0;
              const direction = sign > 0 ? "ascending" : "descending";
              return (
                <th key={index} scope="col" style={{ width }} aria-sort={sign ? direction : undefined}>
                  {sortBy ? (
                    <button type="button" onClick={() => setOrder({ name, sign: -sign || 1 })}>
                      {name}
                    </button>
                  ) : (
                    name
                  )}
                </th>
              );
            })}
          </tr>
        </thead>
        <Rows rows={sorted} columns={columns} rowKey={rowKey} scroller={scroller} />
      </table>
    </div>
  );
}

type RowsProps<Row> = Pick<TableProps<Row>, "rows" | "columns" | "rowKey"> & {
  readonly scroller: { readonly current: HTMLElement | null };
};

function Rows<Row>({ rows, columns, rowKey, scroller }: RowsProps<Row>): ReactNode {
  // The scroller's ref is set only after this child's first effects.
  const [, setBody] = useState<HTMLElement | null>(null);
  const window = useVirtualizer({
    count: rows.length,
    getScrollElement: () => scroller.current,
    estimateSize: () => rowHeight,
    overscan: 8,
  });
  const shown = window.getVirtualItems();
  const gap = (height: number): ReactNode => height > 0 && <tr aria-hidden style={{ height }} />;
  return (
    <tbody ref={setBody}>
      {gap(shown[0]?.start ?? 0)}
      {shown.map(({ index }) => {
        const row = rows[index] as Row;
        return <TableRow key={rowKey(row)} row={row} index={index} columns={columns} />;
      })}
      {gap(window.getTotalSize() - (shown.at(-1)?.end ?? 0))}
    </tbody>
  );
}

function TableRow<Row>({ row, index, columns }: { row: Row; index: number; columns: readonly Column<Row>[] }) {
  // Scrolling renders only the rows that come into sight.
  const cells = useMemo(() => columns.map(({ cell }, at) => <td key={at}>{cell(row)}</td>), [row, columns]);
  return (
    <tr aria-rowindex={index + 2} style={{ height: rowHeight }}>
      {cells}
    </tr>
  );
}
