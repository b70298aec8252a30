import type { z } from "zod";

export interface PrinterColumn {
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

export const offloadingGroup = { group: "offloading.liqo.io", version: "v1beta1", categories: ["liqo"] } as const;

export const authenticationGroup = { ...offloadingGroup, group: "authentication.liqo.io" } as const;

export function conditionColumn(name: string, type = name, priority?: number): PrinterColumn {
  return { name, type: "string", jsonPath: `.status.conditions[?(@.type=="${type}")].status`, priority };
}

export const ageColumn: PrinterColumn = { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" };
