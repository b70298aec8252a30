import * as z from "zod";
import type { Resource } from "../kube/types.ts";

interface PrinterColumn {
  readonly name: string;
  readonly type: "string" | "boolean" | "integer" | "date";
  readonly jsonPath: string;
  /** Above zero, the column appears only with `-o wide`. */
  readonly priority?: number;
}

/** All that a CustomResourceDefinition says about one kind. */
export interface CustomKind {
  readonly group: string;
  readonly version: string;
  readonly kind: string;
  readonly plural: string;
  readonly scope: "Namespaced" | "Cluster";
  readonly shortNames: readonly string[];
  readonly categories: readonly string[];
  readonly columns: readonly PrinterColumn[];
  /** The object apart from apiVersion, kind and metadata. A `status` field turns on the status subresource. */
  readonly schema: z.ZodObject;
}

type Details = Pick<CustomKind, "schema"> & Partial<Pick<CustomKind, "scope" | "shortNames" | "columns">>;

/** By default a kind is namespaced, and has only the Age column. Liqo's kinds are in the category `liqo`. */
export function customKind({ apiVersion, kind, plural }: Resource<unknown>, details: Details): CustomKind {
  const [group = "", version = ""] = apiVersion.split("/");
  const categories = group.endsWith(".liqo.io") ? ["liqo"] : [];
  return {
    group,
    version,
    kind,
    plural,
    categories,
    scope: "Namespaced",
    shortNames: [],
    columns: [ageColumn],
    ...details,
  };
}

/** An object schema whose description comes before its fields. */
export function described<Shape extends z.ZodRawShape>(description: string, fields: Shape): z.ZodObject<Shape> {
  return z.object(fields).describe(description);
}

export function conditionColumn(name: string, type = name, priority?: number): PrinterColumn {
  return { name, type: "string", jsonPath: `.status.conditions[?(@.type=="${type}")].status`, priority };
}

export const ageColumn: PrinterColumn = { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" };
