// The page imports this too, so it holds types alone.

/** An OpenAPI v3 schema as Kubernetes has them, with no `$ref`. */
export interface JsonSchema {
  type?: string;
  description?: string;
  format?: string;
  default?: unknown;
  enum?: unknown[];
  required?: string[];
  properties?: Record<string, JsonSchema>;
  additionalProperties?: JsonSchema | boolean;
  items?: JsonSchema;
  "x-kubernetes-int-or-string"?: boolean;
  "x-kubernetes-preserve-unknown-fields"?: boolean;
  [keyword: string]: unknown;
}

export interface Column {
  /** No two columns of a kind have the same. */
  readonly name: string;
  readonly type: string;
  /** Shown only on request, as with `kubectl get -o wide`. */
  readonly wide: boolean;
}

export interface KindSchema {
  readonly schema?: JsonSchema | undefined;
  /** Besides the name and the namespace. */
  readonly columns: readonly Column[];
  /** Why the kind's own columns are not among them. */
  readonly columnsNotice?: string | undefined;
  /** Why the schema is absent, or cut short. */
  readonly notice?: string | undefined;
}

/** A date is a timestamp. */
export type Cell = string | number | boolean | null;

export interface ListRow {
  readonly name: string;
  readonly namespace?: string | undefined;
  readonly uid: string;
  readonly createdAt: string;
  /** By column name. */
  readonly cells: Readonly<Record<string, Cell>>;
}

export interface ListScope {
  readonly kind: string;
  readonly namespace?: string | undefined;
  readonly fieldSelector?: string | undefined;
}
