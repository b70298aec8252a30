import type { FieldProps } from "@rjsf/utils";
import { createContext, useContext } from "react";
import type { Fault } from "./faults.ts";
import type { FormSchema } from "./form-schema.ts";
import type { Path } from "./values.ts";

/** Separate from rjsf's form context, because a change to that one renders every field again. */
export const FormContext = createContext<{ faults: readonly Fault[]; namespace?: string | undefined }>({ faults: [] });

export function useFaults(path: Path): string[] {
  const here = JSON.stringify(path);
  const faults = useContext(FormContext).faults.filter((fault) => JSON.stringify(fault.path) === here);
  return [...new Set(faults.map(({ message }) => message))];
}

/** A name may hold spaces, which an id may not. */
export function idOf(path: Path): string {
  return ["field", ...path.map(encodeURIComponent)].join("/");
}

export interface ControlState {
  readonly schema: FormSchema;
  readonly value: unknown;
  readonly set: (value: unknown) => void;
  /** They tie an input to its label, its description and its faults. */
  readonly attributes: { id: string; "aria-describedby": string; "aria-invalid": boolean; "aria-required": boolean };
}

type ControlProps = Pick<FieldProps, "schema" | "formData" | "fieldPathId" | "onChange" | "required">;

export function useControl({
  schema,
  formData,
  fieldPathId: { path },
  onChange,
  required = false,
}: ControlProps): ControlState {
  const id = idOf(path);
  return {
    schema: schema as FormSchema,
    value: (formData as unknown) ?? undefined,
    set: (value) => onChange(value, path, undefined, id),
    attributes: {
      id,
      "aria-describedby": `${id}:help ${id}:faults`,
      "aria-invalid": useFaults(path).length > 0,
      "aria-required": required,
    },
  };
}
