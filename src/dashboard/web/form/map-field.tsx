import { toFieldPathId, type FieldProps, type RJSFSchema } from "@rjsf/utils";
import { useState, type ReactNode } from "react";
import { SmallButton } from "./buttons.tsx";
import { useControl } from "./control.ts";
import { blankOf, type FormSchema } from "./form-schema.ts";
import { withValue } from "./values.ts";

interface Row {
  readonly id: number;
  readonly key: string;
  readonly value: unknown;
  readonly isAdded?: boolean;
}

let lastId = 0;

/** Keeps its own rows, because a key may be empty or repeated while it is typed, and rjsf would invent one. */
export function MapField(props: FieldProps): ReactNode {
  const { schema, value, set } = useControl(props);
  const { name, fieldPathId, registry, required, onBlur, onFocus } = props;
  const { SchemaField } = registry.fields;
  const values = schema.values as FormSchema;
  const blank = blankOf(values);
  const [rows, setRows] = useState<Row[]>(() => {
    const entries = value ? Object.entries(value) : (schema.offeredKeys ?? []).map((key) => [key, undefined] as const);
    return entries.map(([key, value]: readonly [string, unknown]) => ({ id: ++lastId, key, value }));
  });
  const update = (next: Row[]): void => {
    setRows(next);
    const entries = next.filter((row) => row.key && row.value !== undefined).map((row) => [row.key, row.value]);
    set(entries.length > 0 || required ? Object.fromEntries(entries) : undefined);
  };
  const problemWith = ({ key, value }: Row, index: number): string | undefined => {
    if (key) return rows.findIndex((row) => row.key === key) < index ? "This key is given twice." : undefined;
    return JSON.stringify(value) === JSON.stringify(blank) ? undefined : "This value needs a key.";
  };

  return (
    <>
      {rows.map((row, index) => {
        const id = toFieldPathId(row.key || `${name} ${index + 1}`, registry.globalFormOptions, fieldPathId);
        const fault = problemWith(row, index);
        const isTall = typeof row.value === "string" ? row.value.includes("\n") : typeof blank === "object";
        return (
          <div key={row.id} className={isTall ? "map-row tall" : "map-row"}>
            <div className="map-key">
              <input
                className="input"
                aria-label={`Key ${index + 1} of ${name}`}
                placeholder="key"
                spellCheck={false}
                autoFocus={row.isAdded}
                {...(fault && { "aria-invalid": true, "data-unreadable": true })}
                value={row.key}
                onChange={({ target }) => update(rows.with(index, { ...row, key: target.value }))}
              />
              <div role="status">{fault && <p className="form-fault">{fault}</p>}</div>
            </div>
            {SchemaField && (
              <SchemaField
                {...{ registry, onBlur, onFocus }}
                name=""
                required
                schema={values as RJSFSchema}
                fieldPathId={id}
                formData={row.value}
                onChange={(part: unknown, path) => {
                  const changed = withValue(row.value, path.slice(id.path.length), part) ?? blank;
                  update(rows.with(index, { ...row, value: changed }));
                }}
              />
            )}
            <SmallButton
              icon="remove"
              label={`Remove ${id.path.at(-1)}`}
              onClick={() => update(rows.toSpliced(index, 1))}
            />
          </div>
        );
      })}
      <SmallButton
        icon="add"
        label={`Add to ${name}`}
        onClick={() => setRows([...rows, { id: ++lastId, key: "", value: blank, isAdded: true }])}
      />
    </>
  );
}
