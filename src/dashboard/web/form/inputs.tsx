import type { FieldProps } from "@rjsf/utils";
import { useState, type ChangeEvent, type ReactNode } from "react";
import { useControl, type ControlState } from "./control.ts";
import { fromYaml, toYaml } from "./yaml-text.ts";

export function shown(value: unknown): string {
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
}

const lineCount = (text: string): number => text.split("\n").length;

export function TextField(props: FieldProps): ReactNode {
  const { schema, value, set, attributes } = useControl(props);
  const text = shown(value);
  // An input would drop line breaks. A map's values are often whole files.
  const [isLong] = useState(text.includes("\n") || props.name === "");
  const common = {
    ...attributes,
    className: "input",
    value: text,
    readOnly: schema.readOnly,
    spellCheck: false,
    onChange: ({ target }: ChangeEvent<{ value: string }>) => set(target.value || undefined),
  };
  return isLong ? <textarea {...common} rows={Math.min(lineCount(text), 12)} /> : <input {...common} />;
}

/** Text that is no number is kept as it is, which suits an int-or-string and is a fault elsewhere. */
function numberFrom(text: string, intOrString = false): unknown {
  const isNumber = (intOrString ? /^-?(0|[1-9]\d*)$/ : /^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i).test(text.trim());
  return isNumber && Math.abs(Number(text)) <= Number.MAX_SAFE_INTEGER ? Number(text) : text || undefined;
}

export function NumberField(props: FieldProps): ReactNode {
  const { schema, value, set, attributes } = useControl(props);
  // The text is kept apart from the number, or "1.0" would turn into "1" while "1.05" is typed.
  const [text, setText] = useState(shown(value));
  return (
    <input
      {...attributes}
      className="input short"
      value={text}
      onChange={({ target }) => {
        setText(target.value);
        set(numberFrom(target.value, schema.intOrString));
      }}
    />
  );
}

/** Also used for a boolean, which may be true, false or not set. */
export function ChoiceField(props: FieldProps): ReactNode {
  const { schema, value, set, attributes } = useControl(props);
  const choices = [...(schema.choices ?? []), value].filter((choice) => choice !== undefined && choice !== null);
  const labels = new Map(choices.map((choice) => [JSON.stringify(choice), shown(choice) || "(empty)"]));
  return (
    <select
      {...attributes}
      className="input short"
      value={JSON.stringify(value) ?? ""}
      onChange={({ target }) => set(target.value ? JSON.parse(target.value) : undefined)}
    >
      <option value="">Not set</option>
      {[...labels].map(([json, label]) => (
        <option key={json} value={json}>
          {label}
        </option>
      ))}
    </select>
  );
}

export function YamlField(props: FieldProps): ReactNode {
  return <YamlInput {...useControl(props)} />;
}

export function YamlInput({ value, set, attributes }: ControlState): ReactNode {
  const [{ text, error }, setTyped] = useState<{ text: string; error?: string | undefined }>({ text: toYaml(value) });
  const type = (text: string): void => {
    const { value, error } = fromYaml(text);
    setTyped({ text, error });
    if (!error) set(value);
  };
  return <YamlArea {...attributes} text={text} error={error} leastRows={2} onType={type} />;
}

interface AreaProps extends Partial<ControlState["attributes"]> {
  readonly text: string;
  readonly error: string | undefined;
  readonly leastRows: number;
  readonly onType: (text: string) => void;
}

/** `data-unreadable` marks text that is not in the draft, and would be lost by leaving the step. */
export function YamlArea({ text, error, leastRows, onType, ...attributes }: AreaProps): ReactNode {
  return (
    <>
      <textarea
        {...attributes}
        {...(error && { "aria-invalid": true, "data-unreadable": true })}
        className="input mono yaml"
        placeholder="YAML"
        spellCheck={false}
        rows={Math.min(Math.max(lineCount(text), leastRows), 28)}
        value={text}
        onChange={({ target }) => onType(target.value)}
      />
      <div role="status">{error && <p className="form-fault">{error}</p>}</div>
    </>
  );
}
