import { createContext, use, useState, type ReactNode } from "react";
import type { KubeObject } from "../../../kube/types.ts";
import type { KindInfo } from "../../protocol.ts";
import type { JsonSchema } from "../../schemas/types.ts";
import { useFeed } from "../feeds.ts";
import { conditionsIn, entriesOf, isComposite, type Entry, type FieldRole } from "./entries.ts";
import { ReferenceLink } from "./reference-link.tsx";
import { targetAt } from "./references.ts";
import { Tooltip } from "./tooltip.tsx";
import { Conditions, Scalar, SecretValue } from "./values.tsx";

interface ShownObject {
  readonly kind: KindInfo;
  readonly object: KubeObject;
  readonly withUnset: boolean;
  /** Then nested fields start folded. */
  readonly isLarge: boolean;
}

/** The object whose fields are being drawn. */
export const ShownObjectContext = createContext<ShownObject>(undefined as never);

const pageSize = 50;
/** Every so many levels, a field starts folded. */
const foldEvery = 10;

const marks: Record<FieldRole, string | undefined> = {
  required: "Required",
  optional: "Optional",
  unknown: "Not in the schema",
  entry: undefined,
};

export function Legend(): ReactNode {
  return (
    <ul className="legend muted" aria-label="Legend">
      {(["required", "optional", "unknown"] as const).map((role) => (
        <li key={role}>
          <span className={`field-mark ${role}`} />
          {marks[role]}
        </li>
      ))}
    </ul>
  );
}

function Mark({ role }: { role: FieldRole }): ReactNode {
  const label = marks[role];
  return label && <span className={`field-mark ${role}`} role="img" aria-label={label} title={label} />;
}

interface FieldsProps {
  readonly value: object;
  readonly schema: JsonSchema | undefined;
  readonly path: readonly string[];
  /** Levels of indentation. */
  readonly depth?: number;
}

export function Fields({ value, schema, path, depth = 0 }: FieldsProps): ReactNode {
  const entries = entriesOf(value, schema, use(ShownObjectContext).withUnset);
  const [limit, setLimit] = useState(pageSize);
  if (entries.length === 0) return <p className="muted">Nothing is set.</p>;
  return (
    <ul className="field-list">
      {entries.slice(0, limit).map((entry) => (
        <Field key={entry.key} entry={entry} path={[...path, entry.key]} depth={depth} isItem={Array.isArray(value)} />
      ))}
      {entries.length > limit && (
        <li>
          <button type="button" className="button quiet" onClick={() => setLimit(limit * 3)}>
            Show more ({entries.length - limit} left)
          </button>
        </li>
      )}
    </ul>
  );
}

interface FieldProps {
  readonly entry: Entry;
  readonly path: readonly string[];
  readonly depth: number;
  readonly isItem: boolean;
}

function Field({ entry, path, depth, isItem }: FieldProps): ReactNode {
  const { key, value, schema, role } = entry;
  const { kind, object, isLarge } = use(ShownObjectContext);
  const kinds = useFeed("kinds", {});
  const [chosen, setOpen] = useState<boolean>();

  const holder = { kind, metadata: object.metadata };
  const target = kinds.state === "ready" ? targetAt(holder, path, value, kinds.items) : undefined;
  const conditions = key === "conditions" ? conditionsIn(value) : undefined;
  const size = isComposite(value) ? Object.keys(value).length : 0;
  const isOpen = size > 0 && (chosen ?? !(target || conditions || isLarge || path.length % foldEvery === 0));

  function summary(): ReactNode {
    if (target) return <ReferenceLink target={target} />;
    if (kind.id === "secrets" && path.length === 2 && path[0] === "data")
      return <SecretValue key={object.metadata.resourceVersion} metadata={object.metadata} name={key} />;
    if (!isComposite(value)) return <Scalar value={value} />;
    if (size === 0) return <span className="muted">empty</span>;
    if (isItem && typeof value.name === "string") return <strong>{value.name.slice(0, 253)}</strong>;
    const count = `${size} ${Array.isArray(value) ? "item" : "field"}${size > 1 ? "s" : ""}`;
    return !isOpen && <span className="muted">{count}</span>;
  }

  const label = isItem ? `#${Number(key) + 1}` : key;
  return (
    <li data-field={path.join(".")}>
      <div className="field-row" style={{ "--depth": depth } as object}>
        <div className="field-name">
          {size > 0 && (
            <button
              type="button"
              className="fold"
              aria-expanded={isOpen}
              aria-label={`Fields of ${label}`}
              onClick={() => setOpen(!isOpen)}
            >
              <svg viewBox="0 0 16 16" aria-hidden>
                <path d="m6 4 4 4-4 4" />
              </svg>
            </button>
          )}
          <Mark role={role} />
          <Tooltip text={schema?.description}>{label}</Tooltip>
        </div>
        <div className="field-value">{summary()}</div>
      </div>
      {isOpen && <Fields value={value as object} schema={schema} path={path} depth={depth + 1} />}
      {!isOpen && conditions && <Conditions conditions={conditions} />}
    </li>
  );
}
