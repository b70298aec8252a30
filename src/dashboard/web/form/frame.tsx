import type { FieldTemplateProps } from "@rjsf/utils";
import { useState, type ReactNode } from "react";
import { SmallButton } from "./buttons.tsx";
import { useControl, useFaults } from "./control.ts";
import { fitsType, isOpen } from "./faults.ts";
import type { FormSchema } from "./form-schema.ts";
import { shown, YamlInput } from "./inputs.tsx";
import type { Path } from "./values.ts";

const longestHelp = 130;

/** A field with its name, its description and its faults. An optional object is folded until it is added. */
export function Frame(props: FieldTemplateProps): ReactNode {
  const { fieldPathId, required = false, children } = props;
  const control = useControl(props);
  const { schema, value, set, attributes } = control;
  const { id } = attributes;
  const { path } = fieldPathId;
  const faults = useFaults(path);
  // The YAML view can store a value of any type, which is then edited as YAML here too.
  const [hasWrongType] = useState(
    /^(object|array)$/.test(schema.type ?? "") && !fitsType(schema, value ?? (schema.items ? [] : {})),
  );
  if (path.length === 0) return children;

  const isGroup = schema.$id === "group" && !hasWrongType;
  const isNesting = isGroup || (!hasWrongType && (schema.$id === "list" || schema.$id === "map"));
  // An item of a list or a map is named by its place.
  const isItem = props.label === "" || typeof path.at(-1) === "number";
  const isBare = isItem || (isGroup && path.length === 1 && (path[0] === "metadata" || schema.unfolded));
  const name = nameOf(path);
  const Name = isNesting ? "span" : "label";
  const canAdd =
    isGroup && value === undefined && (!isOpen(schema, value, required) || (required && faults.length > 0));

  return (
    <div
      className={`form-field ${isNesting ? "nesting" : "single"} is-${schema.$id} ${isBare ? "bare" : ""}`}
      {...(isNesting && { role: "group", tabIndex: -1, "aria-labelledby": `${id}:name` })}
    >
      <div className={isBare ? "unseen" : "form-about"}>
        <div className="form-title">
          <Name id={`${id}:name`} className="form-name" {...(!isNesting && { htmlFor: id })}>
            {name}
          </Name>
          {required && !isBare && <span className="form-required">required</span>}
        </div>
        {!isBare && <Help id={`${id}:help`} text={schema.description ?? ""} />}
      </div>
      {isGroup && (canAdd || (!isBare && !required)) && (
        <SmallButton
          icon={canAdd ? "add" : "remove"}
          label={`${canAdd ? "Add" : "Remove"} ${name}`}
          onClick={() => set(canAdd ? {} : undefined)}
        />
      )}
      <div className="form-input">
        {hasWrongType ? <YamlInput {...control} /> : (!isGroup || isOpen(schema, value, required)) && children}
        {!isNesting && !isItem && <p className="form-help">{hintOf(schema)}</p>}
      </div>
      <div id={`${id}:faults`} className="form-faults">
        {faults.map((fault) => (
          <p key={fault} className="form-fault">
            {fault}
          </p>
        ))}
      </div>
    </div>
  );
}

export function nameOf(path: Path): string {
  const step = path.at(-1) ?? "";
  return typeof step === "number" ? `${nameOf(path.slice(0, -1))} ${step + 1}` : step;
}

function Help({ id, text }: { id: string; text: string }): ReactNode {
  const [isWhole, setWhole] = useState(false);
  const isLong = text.length > longestHelp + 20;
  return (
    <p className="form-help">
      <span id={id}>{isLong && !isWhole ? `${text.slice(0, longestHelp).replace(/\s+\S*$/, "")}…` : text}</span>
      {isLong && (
        <button type="button" className="form-more" onClick={() => setWhole(!isWhole)}>
          {isWhole ? "Less" : "More"}
        </button>
      )}
    </p>
  );
}

function hintOf({ limits = {}, fallback, intOrString, type, $id }: FormSchema): string {
  const { minimum, maximum, exclusiveMinimum, exclusiveMaximum, format } = limits;
  // Bounds that only restate the integer type's range are left out.
  const isWorthShowing = (bound: number | undefined): boolean => bound !== undefined && Math.abs(bound) < 2 ** 31 - 1;
  const hints = [
    $id === "number" && (intOrString ? "number or text" : type === "integer" ? "whole number" : "number"),
    isWorthShowing(minimum) && `${exclusiveMinimum ? "above" : "from"} ${minimum}`,
    isWorthShowing(maximum) && `${exclusiveMaximum ? "below" : "up to"} ${maximum}`,
    $id === "text" && (format === "byte" ? "base64" : format),
    fallback !== undefined && `default ${shown(fallback)}`,
  ];
  return hints.filter(Boolean).join(" · ");
}
